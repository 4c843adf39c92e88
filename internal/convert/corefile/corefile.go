// Package corefile writes a site as a Corefile.
package corefile

import (
	"cmp"
	"fmt"
	"reflect"
	"slices"
	"strings"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/convert/site"
	"github.com/activedns/activedns/internal/convert/source"
	"github.com/activedns/activedns/internal/groups"
)

// maxLosses is how many of the options that were lost the Corefile's head names.
const maxLosses = 20

type writer struct {
	*site.Draft
	queryLog string
	groups   map[*site.View]string
	taken    labels
	steered  *site.View // the first to be written with activedns
}

// Write returns the Corefile. whole stands for the source file, and queryLog is where
// queries are logged if the source logged them. It adds to the draft's notes and files.
func Write(d *site.Draft, whole source.Option, queryLog string) string {
	w := writer{Draft: d, queryLog: queryLog, groups: map[*site.View]string{}, taken: labels{}}
	var body, head text
	for _, s := range services(d, whole) {
		w.service(&body, s)
	}
	head.comment(fmt.Sprintf("Converted from %s's %s.", whole.Name, whole.File))
	losses := d.Of(source.Changes)
	if losses != nil {
		head.raw("#")
		head.comment("Not carried, although they change who is answered or what:")
	}
	for _, note := range losses[:min(len(losses), maxLosses)] {
		head.comment(fmt.Sprintf("  %.80s, at %s", note.Name, note.Place))
	}
	if len(losses) > maxLosses {
		head.comment("  and more")
	}
	return head.String() + body.String()
}

// service writes one server block for each way of recursing that its clients have.
func (w *writer) service(t *text, s service) {
	var blocks [][]*site.View
	for _, n := range s.clients {
		if n.View == nil || slices.ContainsFunc(blocks, func(b []*site.View) bool { return slices.Contains(b, n.View) }) {
			continue
		}
		if i := slices.IndexFunc(blocks, func(b []*site.View) bool { return alike(b[0].Recursion, n.View.Recursion) }); i < 0 {
			blocks = append(blocks, []*site.View{n.View})
		} else {
			blocks[i] = append(blocks[i], n.View)
		}
	}
	if blocks == nil {
		blocks = [][]*site.View{{{Recursion: site.Recursion{Anchors: []string{site.Builtin}}}}}
	}
	for i, views := range blocks {
		t.gap()
		t.block(s.keys, func(t *text) {
			if i < len(blocks)-1 {
				w.view(t, views)
			} else if i > 0 {
				t.comment("This block takes the clients that those above do not.")
			}
			if s.addrs != nil {
				t.list("bind", words(s.addrs))
			}
			if s.certificate != (site.Certificate{}) {
				t.line("tls", s.certificate.Chain, s.certificate.Key)
			}
			t.comment(s.comment)
			w.clients(t, s.clients, views, len(blocks) > 1 || len(views) > 1)
			w.policies(t, views)
			w.rest(t, views[0])
		})
	}
}

func (w *writer) groupsOf(views []*site.View) (names []string) {
	for _, view := range views {
		if w.groups[view] == "" {
			w.groups[view] = w.taken.unique(cmp.Or(view.Name, groups.Default))
		}
		names = append(names, w.groups[view])
	}
	return names
}

func (w *writer) view(t *text, views []*site.View) {
	names := w.groupsOf(views)
	t.comment("These clients' names are resolved in a way of their own.")
	t.line("metadata")
	t.block([]string{"view", names[0]}, func(t *text) {
		t.raw("expr metadata('clients/group') in ['" + strings.Join(names, "', '") + "']")
	})
}

// clients refuses those of other blocks too, so that no wider network takes them.
func (w *writer) clients(t *text, all site.Clients, views []*site.View, grouped bool) {
	networks := map[*site.View][]string{}
	var open site.Clients // the networks that hold the current one
	for _, n := range all {
		if !slices.Contains(views, n.View) {
			n.View = nil
		}
		open = slices.DeleteFunc(open, func(wider site.Network) bool { return !site.Holds(wider.Prefix, n.Prefix) })
		word := n.Prefix.String()
		if n.Prefix.IsSingleIP() {
			word = n.Prefix.Addr().String()
		}
		if n.View != nil {
			networks[n.View] = append(networks[n.View], word)
		} else if len(open) > 0 && open[len(open)-1].View != nil {
			networks[nil] = append(networks[nil], "!"+word)
		}
		open = append(open, n)
	}
	if len(networks) == 0 {
		t.comment("Nobody was offered recursion. Name your networks here.")
		t.line("clients", "!local")
	}
	for _, view := range views {
		for _, row := range rows("clients", networks[view]) {
			t.block(row, func(t *text) {
				if grouped && w.groupsOf([]*site.View{view})[0] != groups.Default {
					t.line("group", w.groups[view])
				}
				if w.RateLimit > 0 {
					t.line("rate_limit", fmt.Sprint(w.RateLimit))
				}
			})
		}
	}
	t.list("clients", networks[nil])
}

func (w *writer) rest(t *text, view *site.View) {
	t.gap()
	w.steering(t, view)
	t.block([]string{"recurse"}, func(t *text) { w.recursion(t, view.Recursion) })
	chaos(t, w.Version, "version.bind", "version.server")
	chaos(t, w.Identity, "hostname.bind", "id.server")
	if w.NSID != "" {
		t.line("nsid", site.Label(w.NSID))
	}
	if w.QueryLog {
		t.line("querylog", w.queryLog)
	}
	t.line("errors")
}

// steering is for the views whose public names come the same way as the first's, since
// one table holds one owner's answer for each name.
func (w *writer) steering(t *text, view *site.View) {
	first := w.steered == nil
	w.steered = cmp.Or(w.steered, view)
	if !reflect.DeepEqual(wayOut(w.steered.Recursion), wayOut(view.Recursion)) {
		t.comment("These clients are not steered, since their public names come another way.")
		return
	}
	if !first {
		t.line("activedns")
		return
	}
	t.block([]string{"activedns"}, func(t *text) {
		if !w.Steering.On {
			t.comment(`No answer is changed yet. When "activedns status" shows a gain, write "mode steer".`)
			t.line("mode", "shadow")
		}
		if w.Steering.Resolvers != nil {
			t.comment("Addresses are chosen among those that your own upstreams give. Add world or china for more.")
			secret := slices.ContainsFunc(w.Steering.Resolvers, holdsSecret)
			w.aside(t, "resolvers", 1, secret, func(t *text) { t.list("resolvers", w.Steering.Resolvers) })
		}
		t.list("deny", w.Steering.Deny)
		w.aside(t, "unsteered", len(w.Steering.Except), false, func(t *text) { t.list("except", w.Steering.Except) })
	})
}

func wayOut(r site.Recursion) []string {
	way := append(words(r.Sources), r.Settings["hints"], r.Settings["dns64"], fmt.Sprint(r.Anchors == nil))
	for _, route := range r.Routes {
		if route.Zone == site.Root {
			way = append(append(way, route.File), route.Servers...)
		}
	}
	return way
}

// chaos answers the questions by which a server is asked who it is. Without it they are refused.
func chaos(t *text, answer string, names ...string) {
	const longest = 255
	if answer == "" {
		return
	}
	var escaped strings.Builder
	for _, c := range []byte(answer[:min(len(answer), longest)]) {
		if c < ' ' || c > '~' || strings.IndexByte(`"\{}`, c) >= 0 {
			fmt.Fprintf(&escaped, `\%03d`, c)
		} else {
			escaped.WriteByte(c)
		}
	}
	t.block(append([]string{"template", dns.ClassToString[dns.ClassCHAOS], "TXT"}, names...), func(t *text) {
		t.line("answer", `{{ .Name }} 0 CH TXT "`+escaped.String()+`"`)
	})
}
