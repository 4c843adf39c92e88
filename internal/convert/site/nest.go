package site

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/dnsclient"
)

// sinkhole is how many names must share their addresses to be taken for a blocklist.
const sinkhole = 4

// Rule is what is done for a name and all below it, or under *.NAME for those below alone.
// The zero Rule leaves them to be resolved.
type Rule struct {
	Action  string
	Records []dns.RR // the answers, where there is no Action
}

func (r Rule) passes() bool { return r.Action == "" && r.Records == nil }

// Redirect returns the action that gives the records, if there is one.
func (r Rule) Redirect() string {
	var addrs []string
	for _, rr := range r.Records {
		if alias, ok := rr.(*dns.CNAME); ok {
			action, _ := Alias(alias.Target)
			return action
		}
		if addr := dnsclient.Address(rr); addr.IsValid() {
			addrs = append(addrs, addr.String())
		}
	}
	if addrs == nil || len(addrs) < len(r.Records) {
		return ""
	}
	return "redirect " + strings.Join(addrs, " ")
}

// Nest turns rules of which the longest decides into policies of which the first does.
// Each is a copy of like. A rule comes before those that it lies in, and one that passes
// becomes an exception to all of those.
func Nest(rules map[string]Rule, like Policy) []Policy {
	names := slices.Sorted(maps.Keys(rules))
	rules = withRedirects(rules)
	heights := heightsOf(rules)
	type layer struct {
		height int
		action string
	}
	layers := map[layer]*Policy{}
	layerOf := func(name string) *Policy {
		l := layer{heights[name], rules[name].Action}
		if layers[l] == nil {
			layers[l] = new(like)
			verb, _, _ := strings.Cut(cmp.Or(l.action, "local"), " ")
			layers[l].Name, layers[l].Action, layers[l].Except = strings.Trim(like.Name+"-"+verb, "-"), l.action, slices.Clone(like.Except)
		}
		return layers[l]
	}
	for _, name := range names {
		if !rules[name].passes() {
			layerOf(name).add(name, rules[name])
			continue
		}
		var last *Policy
		for wider := Wider(rules, name); wider != "" && !rules[wider].passes(); wider = Wider(rules, wider) {
			if p := layerOf(wider); p != last {
				p.Except, last = append(p.Except, name), p
			}
		}
	}
	var policies []Policy
	for _, l := range slices.SortedFunc(maps.Keys(layers), func(a, b layer) int { return cmp.Or(a.height-b.height, cmp.Compare(a.action, b.action)) }) {
		policies = append(policies, *layers[l])
	}
	return policies
}

// withRedirects gives an action to the rules that block by their addresses, and to those
// that neither a record nor an exception can stand for.
func withRedirects(rules map[string]Rule) map[string]Rule {
	shared := map[string]int{}
	for _, rule := range rules {
		shared[rule.Redirect()]++
	}
	rules = maps.Clone(rules)
	for name, rule := range rules {
		switch action := rule.Redirect(); {
		case action != "" && (name == Root || shared[action] >= sinkhole || dnsclient.Address(rule.Records[0]).IsUnspecified() || isAlias(rule.Records[0])):
			rules[name] = Rule{Action: action}
		case rule.passes() && below(name):
			rules[name] = Rule{Action: "allow"}
		}
	}
	return rules
}

// heightsOf says how many layers must come before each rule's.
func heightsOf(rules map[string]Rule) map[string]int {
	heights := map[string]int{}
	for name, rule := range rules {
		if rule.passes() {
			continue
		}
		height := 0
		for wider := Wider(rules, name); wider != ""; name, wider = wider, Wider(rules, wider) {
			if action := rules[name].Action; action != rules[wider].Action || action == "" || below(name) || below(wider) {
				height++
			}
			heights[wider] = max(heights[wider], height)
		}
	}
	return heights
}

func below(name string) bool { return strings.HasPrefix(name, "*.") }

// Wider returns the longest key that a name lies in, other than its own, or "".
func Wider[V any](byName map[string]V, name string) string {
	for parent := Parent(name); parent != ""; parent = Parent(parent) {
		if _, ok := byName["*."+parent]; ok && name != "*."+parent {
			return "*." + parent
		}
		if _, ok := byName[parent]; ok {
			return parent
		}
	}
	return ""
}

func (p *Policy) add(name string, rule Rule) {
	switch {
	case rule.Action != "" && below(name):
		p.Exact = append(p.Exact, name)
	case rule.Action != "":
		p.Names = append(p.Names, name)
	case below(name):
		p.AddRecords(name, rule.Records)
	default:
		p.AddRecords(name, rule.Records)
		p.AddRecords("*."+name, rule.Records)
	}
}

// AddRecords gives a name the data of some records.
func (p *Policy) AddRecords(name string, records []dns.RR) {
	for _, rr := range records {
		rr = dns.Copy(rr)
		rr.Header().Name = name + "."
		p.Records = append(p.Records, Record(rr))
	}
}

// isAlias marks a record that would lead to itself, were its target under its own wildcard.
func isAlias(rr dns.RR) bool { return rr.Header().Rrtype == dns.TypeCNAME }
