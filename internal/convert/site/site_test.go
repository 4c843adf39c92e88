package site

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"testing"
)

type access struct {
	network netip.Prefix
	view    *View
}

// firstMatch is access as BIND decides it.
func firstMatch(rules []access, p netip.Prefix) *View {
	if i := slices.IndexFunc(rules, func(a access) bool { return Holds(a.network, p) }); i >= 0 {
		return rules[i].view
	}
	return nil
}

func (c Clients) viewOf(addr netip.Addr) *View {
	views := map[netip.Prefix]*View{}
	for _, n := range c {
		views[n.Prefix] = n.View
	}
	view, _ := Longest(views, Single(addr))
	return view
}

func TestEveryClientKeepsItsView(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	views := []*View{nil, {Name: "a"}, {Name: "b"}}
	host := func(n int) netip.Addr { return netip.AddrFrom4([4]byte{10, 0, 0, byte(n)}) }
	network := func() netip.Prefix { return netip.PrefixFrom(host(random.IntN(64)), 26+random.IntN(7)).Masked() }
	for range 200 {
		var rules []access
		var networks []netip.Prefix
		for range 6 {
			networks = append(networks, network())
			rules = append(rules, access{networks[len(networks)-1], views[random.IntN(len(views))]})
		}
		clients := Partition(networks, func(p netip.Prefix) *View { return firstMatch(rules, p) })
		part := network()
		within, flat := clients.Within(part), clients.Flat()
		for n := range 70 {
			addr := host(n)
			want := firstMatch(rules, Single(addr))
			if got := clients.viewOf(addr); got != want {
				t.Fatalf("by %v, %s has the view %v, want %v", rules, addr, got, want)
			}
			if got := slices.ContainsFunc(flat, func(p netip.Prefix) bool { return p.Contains(addr) }); got != (want != nil) {
				t.Fatalf("by %v, %s is in %v: %t", rules, addr, flat, got)
			}
			if !part.Contains(addr) {
				want = nil
			}
			if got := within.viewOf(addr); got != want {
				t.Fatalf("by %v within %s, %s has the view %v, want %v", rules, part, addr, got, want)
			}
		}
	}
}

// actionFor tries policies as the server does.
func actionFor(policies []Policy, name string) string {
	holds := func(zone string) bool { return Under(name, zone) }
	holdsBelow := func(wildcard string) bool { return strings.HasSuffix(name, wildcard[1:]) }
	for _, p := range policies {
		if (slices.ContainsFunc(p.Names, holds) || slices.ContainsFunc(p.Exact, holdsBelow)) && !slices.ContainsFunc(p.Except, holds) {
			return strings.TrimPrefix(p.Action, "allow")
		}
	}
	return ""
}

func TestTheLongestRuleStillDecidesAmongPolicies(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 4))
	keys := []string{Root, "a", "*.a", "a.a", "*.a.a", "b.a", "a.a.a", "*.a.a.a", "b.a.a", "a.a.a.a", "a.b.a"}
	actions := []string{"", "nxdomain", "refuse"}
	for range 5000 {
		rules := map[string]Rule{}
		for _, i := range random.Perm(len(keys))[:2+random.IntN(6)] {
			rules[keys[i]] = Rule{Action: actions[random.IntN(len(actions))]}
		}
		policies := Nest(rules, Policy{})
		for _, key := range keys {
			name := strings.Replace(key, "*", "www", 1)
			want, own := rules[name]
			if !own {
				want = rules[Wider(rules, name)]
			}
			if got := actionFor(policies, name); got != want.Action {
				t.Fatalf("by %v, %s gets %q, want %q, from %+v", rules, name, got, want.Action, policies)
			}
		}
	}
}

func TestValuesAreSpeltAsInACorefile(t *testing.T) {
	spell := func(value string, err error) string {
		if err != nil {
			return "refused"
		}
		return value
	}
	size := func(text string) string {
		n, err := Size(text)
		return spell(fmt.Sprint(n), err)
	}
	for i, e := range [][2]string{
		{spell(Name("WWW.Example.")), "www.example"},
		{spell(Name("a}.example")), "refused"},
		{spell(Name("0/25.2.0.192.in-addr.arpa")), "refused"},
		{spell(Zone("0/25.2.0.192.in-addr.arpa.")), "0/25.2.0.192.in-addr.arpa"},
		{spell(Server("::ffff:10.0.0.1", 53)), "10.0.0.1"},
		{spell(Server("2001:db8::1", 54)), "[2001:db8::1]:54"},
		{spell(Server("0.0.0.0", 53)), "refused"},
		{spell(OverTCP("2001:db8::1", 53)), "tcp://[2001:db8::1]"},
		{spell(Encrypted(TLS, "dns.example", "10.0.0.1", 853)), "tls://dns.example@10.0.0.1"},
		{spell(Encrypted(HTTPS, "", "dns.example", 444)), "https://dns.example:444"},
		{size("4M"), "4194304"},
		{size("4 mb"), "4194304"},
		{size("-4m"), "refused"},
	} {
		if e[0] != e[1] {
			t.Errorf("value %d is %s, want %s", i, e[0], e[1])
		}
	}
}

func TestARecordHoldsNothingThatACorefileWouldExpand(t *testing.T) {
	rr, err := ParseRecord(`a.example TXT "{$HOME} \"x\""`, 60)
	if err != nil {
		t.Fatal(err)
	}
	if text := Record(rr); strings.ContainsAny(text, "{}") || strings.Contains(text, `\"`) {
		t.Errorf("the record is written as %s", text)
	}
	if _, err := ParseRecord("$INCLUDE zone", 60); err == nil {
		t.Error("a directive was taken for a record")
	}
}
