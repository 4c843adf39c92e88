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
	"github.com/activedns/activedns/internal/dnsclient"
	"github.com/activedns/activedns/internal/policy/rules"
)

// dataTTL is that of local data which gives none.
const dataTTL = 3600

// kind is a type of local zone.
type kind struct {
	action string // for the names that have no data; none resolves them
	data   use
	logs   bool
}

// use is what a zone does with its local data.
type use uint8

const (
	unused  use = iota
	byName      // a name with data has no other types
	byType      // its other types are as if it had no data
	atEvery     // the data of the zone's own name holds for all below
)

var kinds = map[string]kind{
	"transparent": {data: byName}, "inform": {data: byName, logs: true}, "typetransparent": {data: byType}, "ipset": {data: byName},
	"static": {action: "nxdomain", data: byName}, "refuse": {action: "refuse", data: byType},
	"deny": {action: "drop", data: byType}, "inform_deny": {action: "drop", data: byType},
	"redirect": {action: "nodata", data: atEvery}, "inform_redirect": {action: "nodata", data: atEvery},
	"always_transparent": {}, "noview": {}, "block_a": {}, "always_null": {action: "redirect 0.0.0.0 ::"},
	"always_refuse": {action: "refuse"}, "always_nxdomain": {action: "nxdomain"}, "always_nodata": {action: "nodata"}, "always_deny": {action: "drop"},
}

// local is the local zones and response-ip rules of the server, or of a view.
type local struct {
	zones     map[string]string // the type of each
	nodefault []string
	data      map[string][]dns.RR
	checked   *rules.Zone // the same data, to find what a policy would refuse
	tags      map[string][]string
	responses map[netip.Prefix]*responseIP
	first     bool // the server's own hold after a view's
}

type responseIP struct {
	source.Option
	action string
	data   []dns.RR
	tags   []string
}

func newLocal() *local {
	return &local{
		zones: map[string]string{}, data: map[string][]dns.RR{}, checked: rules.NewZone("."),
		tags: map[string][]string{}, responses: map[netip.Prefix]*responseIP{},
	}
}

// read reports whether an option is one of local's.
func (l *local) read(d *site.Draft, o option) bool {
	var err error
	switch o.Name {
	case "local-zone", "local-zone-tag":
		err = l.addZone(o)
	case "local-data":
		err = l.addData(o.value())
	case "local-data-ptr":
		err = l.addPointer(strings.Fields(o.value()))
	case "response-ip", "response-ip-data", "response-ip-tag":
		err = l.addResponseIP(o)
	default:
		return false
	}
	d.OK(o.Option, err)
	return true
}

func (l *local) addZone(o option) error {
	name, err := site.Name(o.value())
	switch _, known := kinds[o.args[1]]; {
	case err != nil:
		return err
	case o.Name == "local-zone-tag":
		l.tags[name] = strings.Fields(o.args[1])
	case o.args[1] == "nodefault":
		l.nodefault = append(l.nodefault, name)
	case !known:
		return fmt.Errorf("the type %.40q is not known here", o.args[1])
	default:
		l.zones[name] = o.args[1]
	}
	return nil
}

func (l *local) addData(text string) error {
	rr, err := site.ParseRecord(text, dataTTL)
	if err != nil {
		return err
	}
	name := site.Owner(rr)
	if strings.HasPrefix(name, "*.") {
		return errors.New("the * was taken literally, and here it would be a wildcard; add it as a record if that is meant")
	}
	if name != site.Root || !dnsclient.Address(rr).IsValid() { // the root's addresses are for a redirect
		if err := l.checked.AddLocal(dns.Copy(rr)); err != nil {
			return err
		}
	}
	l.data[name] = append(l.data[name], rr)
	return nil
}

func (l *local) addPointer(words []string) error {
	if len(words) < 2 {
		return errors.New("it needs an address and a name")
	}
	owner, err := dns.ReverseAddr(words[0])
	if err != nil {
		return fmt.Errorf("%q is not an address", words[0])
	}
	last := len(words) - 1
	return l.addData(fmt.Sprint(owner, " ", strings.Join(words[1:last], " "), " PTR ", words[last]))
}

func (l *local) addResponseIP(o option) error {
	prefix, err := site.Prefix(o.value())
	if err != nil {
		return err
	}
	rule := cmp.Or(l.responses[prefix], &responseIP{Option: o.Option})
	l.responses[prefix] = rule
	switch o.Name {
	case "response-ip":
		rule.action = o.args[1]
	case "response-ip-tag":
		rule.tags = strings.Fields(o.args[1])
	default:
		rr, err := site.ParseRecord("data. "+o.args[1], dataTTL)
		if err != nil {
			return err
		}
		rule.data = append(rule.data, rr)
	}
	return nil
}

// addresses returns those that the local data gives a host.
func (l *local) addresses(host string) (addrs []string) {
	name, _ := site.Name(host) // no data has the empty name
	for _, rr := range l.data[name] {
		if addr := dnsclient.Address(rr); addr.IsValid() {
			addrs = append(addrs, addr.String())
		}
	}
	return addrs
}

// unblocked returns the special names that are resolved like any other.
func (l *local) unblocked() []string {
	names := slices.Clone(l.nodefault)
	for name, zoneType := range l.zones {
		if kinds[zoneType].action == "" {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	// Only a default zone's own name, or one within it, lifts it.
	return slices.DeleteFunc(slices.Compact(names), func(name string) bool {
		return !site.Special(name) || name == "arpa" || name == "in-addr.arpa" || name == "ip6.arpa"
	})
}

func (r *reader) readView(c clause) {
	view := newLocal()
	for _, o := range c.options {
		switch {
		case o.Name == "name":
			r.views[o.value()] = view
		case o.Name == "view-first":
			view.first = site.Yes(o.value())
		case !view.read(r.Draft, o):
			r.Unknown(o.Option)
		}
	}
}

// localSet gathers what one kind of client is answered from one local.
type localSet struct {
	rules   map[string]site.Rule
	named   site.Policy
	typed   map[string]*site.Policy
	between map[string]bool // names of static zones that have data only below them
	logged  []string
	noA     []string
}

// policies returns the local zones as one kind of client has them.
func (l *local) policies(c *class) (policies []site.Policy) {
	like := site.Policy{Name: "local", Comment: "Local data and zones, the longest first. They hold for the asked name, and not for an alias's target.", AskedOnly: true}
	set := localSet{rules: map[string]site.Rule{}, named: like, typed: map[string]*site.Policy{}, between: map[string]bool{}}
	types := map[string]string{} // of the zones that hold for the class
	for _, name := range slices.Sorted(maps.Keys(l.zones)) {
		if zoneType, data, holds := c.zone(l, name); holds {
			types[name] = zoneType
			set.addZone(name, zoneType, data)
		}
	}
	for _, name := range slices.Sorted(maps.Keys(l.data)) {
		zone, zoneType := name, "transparent"
		if l.zones[name] == "" {
			zone = site.Wider(l.zones, name)
		}
		if zone != "" {
			zoneType = types[zone]
		}
		set.addData(name, zone, kinds[zoneType], l.data, like)
	}
	if set.logged != nil {
		policies = append(policies, site.Policy{Name: "inform", Comment: like.Comment, Names: set.logged, AskedOnly: true, Action: "log"})
	}
	if set.named.Records != nil {
		policies = append(policies, set.named)
	}
	for _, rrtype := range slices.Sorted(maps.Keys(set.typed)) {
		policies = append(policies, *set.typed[rrtype])
	}
	if len(set.between) > 0 {
		policies = append(policies, site.Policy{Name: "local-parents", Comment: like.Comment, Exact: slices.Sorted(maps.Keys(set.between)), AskedOnly: true, Action: "nodata"})
	}
	like.Name = "zones"
	policies = append(policies, site.Nest(set.rules, like)...)
	if set.noA != nil {
		policies = append(policies, site.Policy{Name: "no-a", Comment: like.Comment, Types: []string{"A"}, Names: set.noA, AskedOnly: true, Action: "nodata"})
	}
	return policies
}

func (s *localSet) addZone(name, zoneType string, data []dns.RR) {
	k := kinds[zoneType]
	s.rules[name] = site.Rule{Action: k.action}
	if k.data == atEvery && data != nil {
		s.rules[name] = site.Rule{Records: data}
	}
	if k.logs {
		s.logged = append(s.logged, name)
	}
	if zoneType == "block_a" {
		s.noA = append(s.noA, name)
	}
}

func (s *localSet) addData(name, zone string, k kind, data map[string][]dns.RR, like site.Policy) {
	switch _, alias := data[name][0].(*dns.CNAME); {
	case name == site.Root:
	case k.data == byName, k.data == byType && alias:
		s.named.AddRecords(name, data[name])
	case k.data == byType:
		for _, rr := range data[name] {
			rrtype := dns.Type(rr.Header().Rrtype).String()
			if s.typed[rrtype] == nil {
				like.Name, like.Types = "local-"+strings.ToLower(rrtype), []string{rrtype}
				s.typed[rrtype] = new(like)
			}
			s.typed[rrtype].AddRecords(name, []dns.RR{rr})
		}
	}
	for parent := site.Parent(name); k == kinds["static"] && parent != "" && site.Under(parent, zone); parent = site.Parent(parent) {
		if _, err := site.Name(parent); err == nil && data[parent] == nil && parent != site.Root {
			s.between[parent] = true
		}
	}
}

var responseActions = map[string]string{
	"deny": "drop", "inform_deny": "drop", "always_deny": "drop", "inform": "log", "always_transparent": "allow",
	"always_refuse": "refuse", "always_nxdomain": "nxdomain", "always_nodata": "nodata",
}

// responsePolicies returns the response-ip rules, the longest first.
func (l *local) responsePolicies(d *site.Draft, c *class) (policies []site.Policy) {
	longestFirst := func(a, b netip.Prefix) int { return cmp.Or(b.Bits()-a.Bits(), a.Compare(b)) }
	for _, prefix := range slices.SortedFunc(maps.Keys(l.responses), longestFirst) {
		rule := *l.responses[prefix]
		if tag, ok := c.tagOf(rule.tags); ok && (c.actions[tag] != "" || c.data[tag] != nil) {
			rule.action = cmp.Or(c.actions[tag], rule.action)
			if c.data[tag] != nil {
				rule.data = c.data[tag]
			}
		} else if !ok && rule.tags != nil {
			continue
		}
		action := responseActions[rule.action]
		if strings.HasSuffix(rule.action, "redirect") {
			action = site.Rule{Records: rule.data}.Redirect()
		}
		switch last := len(policies) - 1; {
		case action == "" || prefix.Addr().Is4In6():
			d.Lost(rule.Option, "this action cannot be carried")
		case last >= 0 && policies[last].Action == action:
			policies[last].Addresses = append(policies[last].Addresses, prefix.String())
		default:
			policies = append(policies, site.Policy{Name: "addresses", Comment: "Answers that hold these addresses.", Addresses: []string{prefix.String()}, Action: action})
		}
	}
	return policies
}
