package smartdns

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/convert/site"
	"github.com/activedns/activedns/internal/convert/source"
	"github.com/activedns/activedns/internal/dnsclient"
	"github.com/activedns/activedns/internal/policy/rules"
)

const addressComment = "Address rules, the longest first. They hold for the asked name, and not for an alias's target."

func (r *reader) policies(g *group, c choice) (policies []site.Policy) {
	addresses := slices.DeleteFunc(slices.Clone(g.addresses), func(a address) bool {
		return a.action == "nodata" && c.noBlanks || a.action != "nodata" && a.action != "allow" && c.noAddresses
	})
	blank := slices.Clone(g.blank)
	if c.noHTTPS && !slices.Contains(blank, "HTTPS") {
		blank = append(blank, "HTTPS")
	}
	if c.noAAAA {
		addresses = append(addresses, address{target: target{name: site.Root}, rrtype: dns.TypeAAAA, action: "nodata"})
	}
	if len(blank) > 0 {
		policies = append(policies, site.Policy{Name: "blank", Comment: "These types get an empty answer.", Types: blank, Names: []string{site.Root}, Action: "nodata"})
	}
	if hosts := r.hosts(g); hosts.Records != nil && !c.noAddresses {
		policies = append(policies, hosts)
	}
	// The rules of one type go first, so that those of all types see only what they leave.
	policies = slices.Concat(policies, tree(addresses, dns.TypeA), tree(addresses, dns.TypeAAAA), tree(addresses, 0))
	const comment = "Answers that hold these addresses."
	if g.bogus != nil {
		policies = append(policies, site.Policy{Name: "bogus", Comment: comment, Addresses: g.bogus, Action: "nxdomain"})
	}
	if g.ignored != nil {
		policies = append(policies, site.Policy{Name: "ignored", Comment: comment, Addresses: g.ignored, Action: "strip"})
	}
	return policies
}

func (r *reader) hosts(g *group) site.Policy {
	records := slices.Clone(g.records)
	for _, a := range g.addresses {
		for _, rr := range a.records {
			if addr := dnsclient.Address(rr); site.Yes(r.last["expand-ptr-from-address"].value()) && a.set == nil && a.name != site.Root && addr.IsGlobalUnicast() {
				records = append(records, pointer(addr, strings.TrimPrefix(a.name, "*.")))
			}
		}
	}
	p := site.Policy{Name: "hosts", Comment: "Local records.", AskedOnly: true}
	checked := rules.NewZone(site.Root)
	for _, rr := range records {
		if r.OK(source.Option{Place: r.binds[0].Place, Name: "hosts-file"}, checked.AddLocal(dns.Copy(rr))) {
			p.Records = append(p.Records, site.Record(rr))
		}
	}
	return p
}

// tree returns the policies for the rules of one type, or with zero for those of all types.
// A rule for all types that lies within one for a single type is an exception to it.
func tree(addresses []address, rrtype uint16) (policies []site.Policy) {
	like := site.Policy{Name: "all", Comment: addressComment, AskedOnly: true}
	if rrtype != 0 {
		like.Name, like.Types = strings.ToLower(dns.Type(rrtype).String()), []string{dns.Type(rrtype).String()}
	}
	nested, exact := map[string]site.Rule{}, map[string]site.Rule{}
	var sets []address
	for _, a := range addresses {
		rule := site.Rule{Action: a.action, Records: a.records}
		switch {
		case a.rrtype != rrtype && a.rrtype != 0, a.rrtype != rrtype && (a.set != nil || a.exact):
		case a.set != nil:
			sets = append(sets, a)
		case a.exact:
			exact[a.name] = rule
		case a.rrtype != rrtype:
			if _, own := nested[a.name]; !own && !strings.HasPrefix(a.name, "*.") || a.action == "nodata" && own {
				nested[a.name] = site.Rule{}
			}
		case a.action == "allow" && (rrtype == 0 || !blocked(addresses, a.name)):
			nested[a.name] = site.Rule{}
		default:
			nested[a.name] = rule
		}
	}
	for _, name := range slices.Sorted(maps.Keys(exact)) {
		p := like
		p.Name, p.Exact, p.Action = like.Name+"-exact", []string{name}, cmp.Or(exact[name].Action, exact[name].Redirect())
		if last := len(policies) - 1; last >= 0 && policies[last].Action == p.Action {
			policies[last].Exact = append(policies[last].Exact, name)
		} else {
			policies = append(policies, p)
		}
	}
	return slices.Concat(policies, lists(sets, nested, like), site.Nest(nested, like))
}

// blocked reports whether a rule for all types might take a name that one for a single type lets pass.
func blocked(addresses []address, name string) bool {
	return slices.ContainsFunc(addresses, func(a address) bool {
		return a.rrtype == 0 && a.action != "allow" && (a.set != nil || site.Under(name, strings.TrimPrefix(a.name, "*.")))
	})
}

// lists leaves each set in its file. Those that allow go first, and a rule for a name
// within a set is an exception to it.
func lists(sets []address, nested map[string]site.Rule, like site.Policy) (policies []site.Policy) {
	for _, a := range slices.Backward(sets) {
		p := like
		p.Name, p.List, p.Action = a.set.name, a.set.path, cmp.Or(a.action, site.Rule{Records: a.records}.Redirect())
		for _, name := range slices.Sorted(maps.Keys(nested)) {
			if !strings.HasPrefix(name, "*.") && (a.set.names[name] || site.Wider(a.set.names, name) != "") {
				p.Except = append(p.Except, name)
			}
		}
		if a.action == "allow" {
			policies = slices.Insert(policies, 0, p)
		} else {
			policies = append(policies, p)
		}
	}
	return policies
}
