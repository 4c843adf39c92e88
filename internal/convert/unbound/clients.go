package unbound

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/convert/site"
	"github.com/activedns/activedns/internal/convert/source"
)

// class is what one netblock's, or one interface's, options say. A longer netblock
// inherits nothing from a wider one.
type class struct {
	refused   bool
	view      string
	tags      []string
	actions   map[string]string   // by tag
	data      map[string][]dns.RR // by tag
	overrides map[string]string   // the types of zones
}

// tagOf returns the first tag, in the order of their definition, that the class shares.
func (c *class) tagOf(tags []string) (string, bool) {
	i := slices.IndexFunc(c.tags, func(tag string) bool { return slices.Contains(tags, tag) })
	if i < 0 {
		return "", false
	}
	return c.tags[i], true
}

// zone returns the type and the data of a local zone, if it holds for the class.
func (c *class) zone(l *local, name string) (zoneType string, data []dns.RR, holds bool) {
	tag, tagged := c.tagOf(l.tags[name])
	data = l.data[name]
	if c.data[tag] != nil && name != site.Root {
		data = c.data[tag]
	}
	return cmp.Or(c.overrides[name], c.actions[tag], l.zones[name]), data, tagged || l.tags[name] == nil
}

// access is the options that sort clients.
type access struct {
	*reader
	defined    []string // the tags
	netblocks  map[netip.Prefix]*class
	interfaces map[string]*class
	overrides  map[string]map[netip.Prefix]string // by zone
	made       map[string]*site.View
}

func (r *reader) readAccess() (*access, error) {
	a := &access{
		reader: r, netblocks: map[netip.Prefix]*class{}, interfaces: map[string]*class{},
		overrides: map[string]map[netip.Prefix]string{}, made: map[string]*site.View{},
	}
	for _, o := range r.take("define-tag") {
		a.defined = append(a.defined, strings.Fields(o.value())...)
	}
	for _, suffix := range []string{"", "-view", "-tag", "-tag-action", "-tag-data"} {
		for _, o := range r.take("access-control" + suffix) {
			prefix, err := site.Prefix(o.value())
			if err != nil {
				return nil, o.Errorf("%s: %w", o.Name, err)
			}
			if !prefix.Addr().Is4In6() { // no client has such an address
				a.netblocks[prefix] = a.apply(cmp.Or(a.netblocks[prefix], new(class)), suffix, o)
			}
		}
		for _, o := range r.take("interface" + cmp.Or(suffix, "-action")) {
			a.interfaces[o.value()] = a.apply(cmp.Or(a.interfaces[o.value()], &class{refused: true}), suffix, o)
		}
	}
	for _, o := range r.take("local-zone-override") {
		zone, notName := site.Name(o.value())
		prefix, err := site.Prefix(o.args[1])
		if r.OK(o.Option, cmp.Or(notName, err)) && a.isType(o) && !prefix.Addr().Is4In6() {
			if a.overrides[zone] == nil {
				a.overrides[zone] = map[netip.Prefix]string{}
			}
			a.overrides[zone][prefix] = o.args[2]
		}
	}
	return a, nil
}

func (a *access) isType(o option) bool {
	_, known := kinds[o.args[2]]
	if !known {
		a.Lost(o.Option, "the type %.40q is not known here", o.args[2])
	}
	return known
}

func (a *access) apply(c *class, suffix string, o option) *class {
	if c.actions == nil {
		c.actions, c.data = map[string]string{}, map[string][]dns.RR{}
	}
	switch suffix {
	case "":
		c.refused = !a.admits(o.Option, o.args[1])
	case "-view":
		c.view = o.args[1]
		if a.views[c.view] == nil {
			c.refused = true
			a.Lost(o.Option, "there is no view %.40q, so its clients are refused", c.view)
		}
	case "-tag":
		c.tags = strings.Fields(o.args[1])
		slices.SortStableFunc(c.tags, func(x, y string) int { return slices.Index(a.defined, x) - slices.Index(a.defined, y) })
	case "-tag-action":
		if a.isType(o) && o.args[1] != "" {
			c.actions[o.args[1]] = o.args[2]
		}
	default:
		rr, err := site.ParseRecord("data. "+o.args[2], dataTTL)
		if err == nil && (site.Rule{Records: append(c.data[o.args[1]], rr)}).Redirect() == "" {
			err = errors.New("only addresses, or one alias, can be carried")
		}
		if a.OK(o.Option, err) && o.args[1] != "" {
			c.data[o.args[1]] = append(c.data[o.args[1]], rr)
		}
	}
	return c
}

func (a *access) admits(o source.Option, action string) bool {
	switch action {
	case "allow":
		return true
	case "allow_snoop", "allow_setrd":
		a.Lost(o, "%s: these clients are admitted, but a query without RD is refused", action)
		return true
	case "refuse":
	case "deny":
		a.Remark(o, "these clients get REFUSED in place of silence")
	case "deny_non_local", "refuse_non_local":
		a.Lost(o, "%s: these clients are refused local data too; serving zones to others is an authoritative server's job", action)
	default:
		a.Lost(o, "%.40s has no counterpart, so these clients are refused", action)
	}
	return false
}

// loopback is admitted unless a line for the same netblock, or an interface's, says otherwise.
var loopback = map[netip.Prefix]*class{netip.MustParsePrefix("127.0.0.0/8"): {}, site.Single(netip.IPv6Loopback()): {}}

// clients returns those of an interface. Its own options hold where no netblock does.
func (a *access) clients(own *class) site.Clients {
	netblocks := maps.Clone(loopback)
	maps.Copy(netblocks, a.netblocks)
	networks := slices.Collect(maps.Keys(netblocks))
	for _, overrides := range a.overrides {
		networks = slices.AppendSeq(networks, maps.Keys(overrides))
	}
	return site.Partition(networks, func(p netip.Prefix) *site.View {
		found, ok := site.Longest(netblocks, p)
		if !ok {
			found = own
		}
		if found == nil || found.refused {
			return nil
		}
		c := *found
		c.overrides = map[string]string{}
		for zone, overrides := range a.overrides {
			if zoneType, ok := site.Longest(overrides, p); ok {
				c.overrides[zone] = zoneType
			}
		}
		return a.viewFor(&c)
	})
}

// viewFor has the order of Unbound's work: local zones, RPZ, and then the answer's addresses.
func (a *access) viewFor(c *class) *site.View {
	key := fmt.Sprint(c.view, "\n", c.tags, c.actions, c.data, c.overrides)
	if a.made[key] != nil {
		return a.made[key]
	}
	view := &site.View{Name: cmp.Or(c.view, strings.Join(c.tags, "-")), Recursion: a.recursion}
	if view.Name == "" && len(c.overrides) > 0 {
		view.Name = "overridden"
	}
	own := cmp.Or(a.views[c.view], newLocal())
	view.Policies = own.policies(new(class))
	for i := range view.Policies {
		view.Policies[i].Name = c.view + "-" + view.Policies[i].Name
		view.Policies[i].Comment = "The local data and zones of the view " + c.view + "."
	}
	if own.first || len(own.zones)+len(own.data)+len(own.nodefault) == 0 {
		view.Policies = append(view.Policies, a.global.policies(c)...)
	}
	view.Policies = append(view.Policies, own.responsePolicies(a.Draft, c)...)
	if own.first || len(own.responses) == 0 {
		view.Policies = append(view.Policies, a.global.responsePolicies(a.Draft, c)...)
	}
	for _, f := range a.feeds {
		if _, tagged := c.tagOf(f.tags); tagged || len(f.tags) == 0 {
			view.Policies = append(view.Policies, f.Policy)
		}
	}
	view.Policies = append(view.Policies, a.rebinding...)
	a.made[key] = view
	return view
}
