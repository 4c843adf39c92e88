package cli

import (
	"cmp"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/activedns/activedns/internal/admin"
	"github.com/activedns/activedns/internal/plaintext"
	"github.com/activedns/activedns/internal/policy"
)

func showPolicies(out io.Writer, policies []policy.Report) {
	if len(policies) == 0 {
		return
	}
	fmt.Fprintln(out)
	columns(out, func(w io.Writer) {
		fmt.Fprintln(w, "POLICY\tFOR\tACTION\tENTRIES\tAGE\tHITS\tLAST ERROR")
		for _, p := range policies {
			age := "-"
			if p.Age > 0 {
				age = (time.Duration(p.Age) * time.Second).String()
			}
			fmt.Fprintf(w, "%s\t%s\t%s\t%d\t%s\t%d\t%s\n", p.Name, cmp.Or(strings.Join(p.Groups, " "), "all"), p.Action, p.Entries, age, p.Hits, cmp.Or(p.Error, "-"))
		}
	})
	for _, p := range policies {
		for _, s := range p.Sources {
			if s.Unused > 0 {
				fmt.Fprintf(out, "\nIn the %s, %s, such as:\n  %s\n",
					s.Source, plaintext.Plural(s.Unused, "line cannot be used", "lines cannot be used"), strings.Join(s.Examples, "\n  "))
			}
		}
	}
}

func showTreatment(out io.Writer, name string, t admin.Treatment) {
	switch {
	case t.Refused:
		fmt.Fprintf(out, "%s is refused: it is not among the clients.\n", t.Client)
	case t.Client.IsValid() && t.Site == "":
		fmt.Fprintf(out, "%s is in the group %s, which is not steered.\n", t.Client, t.Group)
	case t.Client.IsValid():
		fmt.Fprintf(out, "%s is in the group %s, at the site %s.\n", t.Client, t.Group, t.Site)
	}
	for _, m := range t.Matches {
		at := name
		if m.Name != name {
			at += ", as an alias of " + plaintext.Printable(m.Name) + ","
		}
		fmt.Fprintf(out, "%s matches the policy %s: %s.\n  Its entry is the %s %s, from: %s\n", at, m.Policy, m.Action, m.Trigger, plaintext.Printable(m.Entry), m.Source)
	}
}
