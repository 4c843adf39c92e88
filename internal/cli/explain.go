package cli

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/activedns/activedns/internal/admin"
	"github.com/activedns/activedns/internal/plaintext"
	"github.com/activedns/activedns/table"
)

func newExplainCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "explain NAME", Short: "Show each address of a name, and why it is or is not served", Args: takes(1, 1)}
	cmd.ValidArgsFunction = completeNames
	asker := cmd.Flags().String("client", "", "the address of a client, to show its group and the policy that matches")
	return remote(cmd, func(ctx context.Context, client admin.Client, args []string) (admin.Explanation, error) {
		return client.ExplainFor(ctx, args[0], *asker)
	}, showExplanation)
}

func showExplanation(out io.Writer, e admin.Explanation) {
	showTreatment(out, e.Name, e.Treatment)
	switch {
	case len(e.Records) > 0 && (e.Refused || e.Changed()):
		fmt.Fprint(out, "\nWhere that does not hold:\n\n")
	case len(e.Records) == 0 && !e.Refused && !e.Changed():
		fmt.Fprintf(out, "%s is resolved normally: %s.\n", e.Name, e.Reason)
	}
	for i, record := range e.Records {
		if i > 0 {
			fmt.Fprintln(out)
		}
		verdict := "is resolved normally"
		if record.Steered && e.Shadow {
			verdict = "would be steered, were it not for shadow mode"
		} else if record.Steered {
			verdict = "is steered"
		}
		fmt.Fprintf(out, "%s %s %s: %s.\n", e.Name, record.Type, verdict, plaintext.Printable(record.Reason))
		columns(out, func(w io.Writer) {
			if record.Target != e.Name && record.Target != "" {
				fmt.Fprintf(w, "  Alias of\t%s\n", plaintext.Printable(record.Target))
			}
			fmt.Fprintf(w, "  Owner's answer\t%s%s\n", addrList(record.Owner), inBrackets(record.OwnerRTT))
			if record.Steered {
				fmt.Fprintf(w, "  Our answer\t%s%s\n", addrList(record.Answer), inBrackets(record.ServedRTT))
			}
		})
		fmt.Fprintln(out)
		columns(out, func(w io.Writer) { showCandidates(w, record) })
		if slices.ContainsFunc(record.Candidates, func(c admin.Candidate) bool { return slices.Contains(c.Sources, table.SubnetSource) }) {
			fmt.Fprintf(out, "\n  %s is the name's own servers, asked on behalf of other networks.\n", table.SubnetSource)
		}
	}
	showSiteAnswers(out, e)
	showOrders(out, "Orders in force", e.Orders)
}

func showSiteAnswers(out io.Writer, e admin.Explanation) {
	if len(e.Sites) == 0 {
		return
	}
	if e.Site != "" {
		fmt.Fprintf(out, "\nThat is at the site %s.", e.Site)
	}
	fmt.Fprint(out, "\nEach site is told:\n")
	columns(out, func(w io.Writer) {
		for _, s := range e.Sites {
			answer, rtt := s.Answer, cmp.Or(s.ServedRTT, s.OwnerRTT)
			if s.Shadow {
				answer, rtt = s.Owner, s.OwnerRTT
			}
			fmt.Fprintf(w, "  %s\t%s\t%s%s\t%s\n", s.Site, s.Type, addrList(answer), inBrackets(rtt), plaintext.Printable(s.Reason))
		}
	})
}

func inBrackets(rtt admin.Millis) string {
	if rtt == 0 {
		return ""
	}
	return fmt.Sprintf(" (%v)", rtt)
}

func showCandidates(w io.Writer, record admin.RecordExplanation) {
	fmt.Fprintln(w, "  ADDRESS\tRTT\tPROOF\tSERVED\tRETURNED BY")
	for _, c := range record.Candidates {
		rtt, proof, served := "-", c.Proof, "no"
		if c.RTT > 0 {
			rtt = fmt.Sprintf("%v by %s", c.RTT, c.Method)
		}
		if c.Loss > 0 {
			rtt += fmt.Sprintf(", %d%% lost", c.Loss)
		}
		if c.Preferred > 0 {
			rtt += fmt.Sprintf(", preferred by %v", c.Preferred)
		}
		if proof == "proven" {
			proof += " by " + provedBy(record)
		}
		if c.Served {
			served = "yes"
		}
		fmt.Fprintf(w, "  %s\t%s\t%s\t%s: %s\t%s\n", c.Addr, rtt, proof, served, plaintext.Printable(c.Reason), strings.Join(c.Sources, " "))
	}
}

func provedBy(record admin.RecordExplanation) string {
	switch {
	case record.Basis == table.ByKey.String():
		return "the owner's key"
	case record.Basis == table.ByWord.String():
		return "the owner's word"
	case record.ECH:
		return "tls with ECH"
	}
	return record.Verify
}
