package corefile

import (
	"fmt"
	"net/url"
	"reflect"
	"regexp"
	"slices"
	"strings"

	"github.com/activedns/activedns/internal/convert/site"
)

// maxInline is the most entries of one kind that a policy has in the Corefile itself.
const maxInline = 1000

// shared is a policy with the views that have it.
type shared struct {
	site.Policy
	views []*site.View
}

// merge returns one sequence that holds each view's policies in that view's order.
func merge(views []*site.View) (merged []shared) {
	for _, view := range views {
		next := 0
		for _, p := range view.Policies {
			i := slices.IndexFunc(merged[next:], func(s shared) bool { return reflect.DeepEqual(s.Policy, p) })
			if i < 0 {
				merged, i = slices.Insert(merged, next, shared{Policy: p}), 0
			}
			merged[next+i].views = append(merged[next+i].views, view)
			next += i + 1
		}
	}
	return merged
}

// labels hands out names that differ.
type labels map[string]bool

func (l labels) unique(wish string) string {
	label := site.Label(wish)
	for n := 2; l[label]; n++ {
		label = fmt.Sprint(site.Label(wish), "-", n)
	}
	l[label] = true
	return label
}

func (w *writer) policies(t *text, views []*site.View) {
	names, said := labels{}, ""
	for i, p := range merge(views) {
		if i == 0 || p.Comment != said {
			t.gap()
			t.comment(p.Comment)
		}
		said, p.Name = p.Comment, names.unique(p.Name)
		t.block([]string{"policy", p.Name}, func(t *text) {
			if len(p.views) < len(views) {
				t.list("for", w.groupsOf(p.views))
			}
			w.policy(t, p.Policy)
		})
	}
}

func (w *writer) policy(t *text, p site.Policy) {
	t.list("type", p.Types)
	w.aside(t, p.Name+"-records", len(p.Records), false, func(t *text) {
		for _, record := range p.Records {
			t.line("record", record)
		}
	})
	if len(p.Names) > maxInline && !slices.Contains(p.Names, site.Root) {
		t.line("list", w.Keep(p.Name, ".list", "*."+strings.Join(p.Names, "\n*.")+"\n", false))
	} else {
		t.list("name", p.Names)
	}
	w.aside(t, p.Name+"-exact", len(p.Exact), false, func(t *text) { t.list("exact", p.Exact) })
	if p.List != "" {
		t.line("list", p.List)
	}
	if p.RPZ != nil {
		w.aside(t, p.Name+"-url", 1, holdsSecret(p.RPZ[1]), func(t *text) { t.line(append([]string{"rpz"}, p.RPZ...)...) })
	}
	if p.Key != "" {
		t.line("key", p.Key)
	}
	w.aside(t, p.Name+"-addresses", len(p.Addresses), false, func(t *text) { t.list("address", p.Addresses) })
	w.aside(t, p.Name+"-except", len(p.Except), false, func(t *text) { t.list("except", p.Except) })
	if p.AskedOnly {
		t.line("aliases", "off")
	}
	if p.Action != "" {
		t.line(strings.Fields("action " + p.Action)...)
	}
}

// aside puts lines in a file of their own, if they are many or secret.
func (w *writer) aside(t *text, name string, entries int, secret bool, write func(*text)) {
	if entries <= maxInline && !secret {
		write(t)
		return
	}
	var lines text
	write(&lines)
	t.line("import", w.Keep(name, ".conf", lines.String(), secret))
}

var token = regexp.MustCompile(`[[:alnum:]]{20}|[[:xdigit:]-]{32}`)

// holdsSecret reports whether a word is a URL that may serve as a password.
func holdsSecret(word string) bool {
	u, err := url.Parse(word)
	if err != nil {
		return false
	}
	_, hasPassword := u.User.Password()
	return strings.HasPrefix(u.Scheme, "http") && (u.RawQuery != "" || token.MatchString(u.Path) || hasPassword)
}
