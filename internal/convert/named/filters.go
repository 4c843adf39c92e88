package named

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"

	"github.com/activedns/activedns/internal/convert/site"
	"github.com/activedns/activedns/internal/convert/source"
)

var overrides = map[string]string{
	"": "", "given": "", "nxdomain": "nxdomain", "nodata": "nodata", "passthru": "allow", "no-op": "allow",
	"drop": "drop", "disabled": "log", "tcp-only": "tcp-only",
}

// feedNames returns the zones that a response-policy names.
func feedNames(policy *statement) (names []string) {
	for _, s := range policy.body() {
		if name, err := site.Name(s.value()); err == nil {
			names = append(names, name)
		}
	}
	return names
}

func (r *reader) readFeeds(v *view, policy *statement) {
	if policy != nil && v.Recursion.Anchors != nil && !site.Yes(policy.after("break-dnssec")) {
		r.Remark(policy.Option, "signed answers are rewritten too, as with break-dnssec yes")
	}
	for _, s := range policy.body() {
		at := source.Option{Place: s.Place, Name: policy.Name}
		p, err := r.feed(v, s)
		if err != nil {
			r.Lost(at, "%.80s is left out: %v", s.value(), err)
			continue
		}
		for _, trigger := range []string{"nsip-enable", "nsdname-enable"} {
			if setting := strings.ToLower(cmp.Or(s.after(trigger), policy.after(trigger))); setting != "" && !site.Yes(setting) {
				r.Lost(at, "%s: the zone's triggers for name servers hold, if it has any", trigger)
			}
		}
		v.Policies = append(v.Policies, p)
	}
}

func (r *reader) feed(v *view, s *statement) (p site.Policy, err error) {
	name, err := site.Name(s.value())
	body := v.zones[name]
	p = site.Policy{Name: name, Comment: "Response policy zones, in their order."}
	switch kind := r.one(body, "type"); {
	case err != nil:
	case kind.is("master", "primary"):
		var path string
		path, err = r.zoneFile(v, body, name, body.first("file").value(), r.PolicyFile)
		p.RPZ = []string{name, path}
	case kind.is("slave", "secondary"):
		var servers []string
		servers, p.Key, err = r.primaries(v, body)
		p.RPZ = append([]string{name, "primary"}, servers...)
	default:
		err = errors.New("there is no such primary or secondary zone")
	}
	r.take(body, "file", "allow-query", "allow-query-on")
	r.leave(body)
	override := strings.ToLower(s.after("policy"))
	action, known := overrides[override]
	switch {
	case err != nil:
	case override == "cname":
		p.Action, err = site.Alias(s.after("cname"))
	case known:
		p.Action = action
	default:
		err = fmt.Errorf("there is no policy %.40q", override)
	}
	return p, err
}

// readRebinding carries deny-answer-addresses, which does not hold for the server's own zones.
func (r *reader) readRebinding(v *view) {
	s := r.one(v.options, "deny-answer-addresses")
	if s == nil {
		return
	}
	p := site.Policy{Name: "rebinding", Comment: "No public name may point inside.", Action: "servfail"}
	if len(s.blocks) > 1 {
		p.Except = r.names(s, s.blocks[1])
	}
	for _, g := range v.guards {
		if g.served {
			p.Except = append(p.Except, g.zone)
		}
	}
	denied, marked := r.acl(s, nil), new(site.View)
	for _, prefix := range site.Partition(r.networks, func(p netip.Prefix) *site.View {
		if denied.allows(p) {
			return marked
		}
		return nil
	}).Flat() {
		p.Addresses = append(p.Addresses, prefix.String())
	}
	if denied.allows(site.Single(netip.AddrFrom4([4]byte{127, 0, 0, 1}))) {
		p.Except = append(p.Except, "localhost")
	}
	if p.Addresses != nil {
		v.Policies = append(v.Policies, p)
	}
}

// blanking is filter-aaaa or filter-a: a type that some clients are not given.
type blanking struct {
	rrtype   string
	on4, on6 bool // by the family that the client asks over
	clients  *acl
}

// readBlanking takes the plugins, and the options that they were before BIND 9.14.
func (r *reader) readBlanking(v *view) {
	settings := slices.Clone(v.options)
	for _, plugin := range r.take(slices.Concat(v.own, r.top), "plugin") {
		if !strings.Contains(plugin.word(2), "filter-a") {
			r.Lost(plugin.Option, "plugins cannot be loaded")
		}
		settings = append(settings, plugin.body()...)
	}
	for _, rrtype := range []string{"AAAA", "A"} {
		name := "filter-" + strings.ToLower(rrtype)
		on4, on6 := r.one(settings, name+"-on-v4"), r.one(settings, name+"-on-v6")
		b := blanking{rrtype, on4 != nil && !on4.off(), on6 != nil && !on6.off(), r.acl(r.one(settings, name), r.anyone)}
		if b.on4 || b.on6 {
			r.Lost(cmp.Or(on4, on6).Option, "%s records are withheld for all names, also those that have no other address", rrtype)
			v.blankings = append(v.blankings, b)
		}
	}
}

// translation is one dns64 statement.
type translation struct {
	prefix  string
	clients *acl
}

func (r *reader) readDNS64(v *view) {
	statements := r.take(v.options, "dns64")
	if own := v.own.all("dns64"); own != nil {
		statements = own
	}
	for i, s := range statements {
		var checked site.Recursion
		r.DNS64(s.Option, s.value(), &checked)
		if prefix := checked.Settings["dns64"]; prefix != "" {
			v.translations = append(v.translations, translation{prefix, r.acl(r.one(s.body(), "clients"), r.anyone)})
		}
		if i > 0 {
			r.Remark(s.Option, "a client gets addresses under the first prefix that is for it")
		}
		r.leave(s.body())
	}
}

// variant returns a view as one client has it: with its DNS64, and without what it may not ask.
func (v *view) variant(client, listener netip.Prefix) *site.View {
	var closed, blank []string
	for _, g := range v.guards {
		if !g.clients.allows(client) || !g.on.allows(listener) {
			closed = append(closed, g.zone)
		}
	}
	for _, b := range v.blankings {
		if (client.Addr().Is4() && b.on4 || client.Addr().Is6() && b.on6) && b.clients.allows(client) {
			blank = append(blank, b.rrtype)
		}
	}
	prefix := ""
	if i := slices.IndexFunc(v.translations, func(t translation) bool { return t.clients.allows(client) }); i >= 0 {
		prefix = v.translations[i].prefix
	}
	key := fmt.Sprint(closed, blank, prefix)
	if v.variants[key] != nil {
		return v.variants[key]
	}
	variant := new(v.View)
	v.variants[key] = variant
	if closed != nil {
		variant.Name += "-limited"
		variant.Policies = slices.Concat(v.closing(closed), variant.Policies)
	}
	if blank != nil {
		variant.Name += "-filtered"
		variant.Policies = append(slices.Clip(variant.Policies), site.Policy{Name: "blank", Comment: "These types are withheld.", Types: blank, Names: []string{site.Root}, Action: "nodata"})
	}
	if prefix != "" {
		variant.Name += "-dns64"
		variant.Recursion.Settings = maps.Clone(variant.Recursion.Settings)
		variant.Recursion.Set("dns64", prefix)
	}
	variant.Name = strings.TrimPrefix(variant.Name, "-")
	return variant
}

// closing refuses some zones, short of the other zones that lie in them.
func (v *view) closing(closed []string) []site.Policy {
	rules := map[string]site.Rule{}
	for _, g := range v.guards {
		rules[g.zone] = site.Rule{}
	}
	for _, zone := range closed {
		rules[zone] = site.Rule{Action: "refuse"}
	}
	return site.Nest(rules, site.Policy{Name: "zones", Comment: "Zones whose allow-query does not admit these clients."})
}
