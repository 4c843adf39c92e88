package simnet_test

import (
	"net/netip"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/clock"
	"github.com/activedns/activedns/internal/simnet"
)

func TestHabitsOfCaches(t *testing.T) {
	for name, c := range map[string]struct {
		habits  simnet.Resolver
		popular bool
		misses  int
		highest uint32
	}{
		"one cache":  {misses: 2, highest: 60},
		"a discount": {habits: simnet.Resolver{Discount: time.Second}, misses: 2, highest: 59},
		"three":      {habits: simnet.Resolver{Caches: 3}, misses: 6, highest: 60},
		"popular":    {popular: true, highest: 60},
	} {
		now := clock.NewSimulated(time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC))
		w := simnet.New(simnet.Options{Now: now.Now})
		w.Publish(simnet.Site{Name: "example.com", Addrs: []netip.Addr{w.AddHost(simnet.Host{})}, Popular: c.popular})
		misses, highest := 0, uint32(0)
		c.habits.Answered = func(_ string, _ uint16, hit bool) {
			if !hit {
				misses++
			}
		}
		w.ChangeResolver(0, func(r *simnet.Resolver) { *r = c.habits })
		for range 120 { // two TTLs
			reply := w.Respond(w.Resolvers()[0].Addr.Addr(), new(dns.Msg).SetQuestion("example.com.", dns.TypeA), true)
			highest = max(highest, reply.Answer[0].Header().Ttl)
			_ = now.Sleep(t.Context(), time.Second)
		}
		if misses != c.misses || highest != c.highest {
			t.Errorf("%s: %d misses and TTLs up to %d, want %d and %d", name, misses, highest, c.misses, c.highest)
		}
	}
}

func TestADelegatedZoneIsFoundOnlyByReferral(t *testing.T) {
	w := simnet.New(simnet.Options{})
	w.Delegate("edge.example.com")
	w.Publish(simnet.Site{Name: "a.edge.example.com", Addrs: []netip.Addr{w.AddHost(simnet.Host{})}})
	respond := func(at netip.Addr, name string, qtype uint16) *dns.Msg {
		return w.Respond(at, new(dns.Msg).SetQuestion(name, qtype), true)
	}
	addrOf := func(ns dns.RR) netip.Addr { return w.Owner(ns.(*dns.NS).Ns, simnet.IPv4).Addrs[0] }
	resolver := w.Forwarder().Addr.Addr()
	if reply := respond(resolver, "edge.example.com.", dns.TypeNS); len(reply.Answer) > 0 {
		t.Errorf("the zone names its servers: %v", reply)
	}
	referral := respond(addrOf(respond(resolver, "example.com.", dns.TypeNS).Answer[0]), "a.edge.example.com.", dns.TypeA)
	if referral.Authoritative || len(referral.Ns) == 0 {
		t.Fatalf("the parent says %v", referral)
	}
	if reply := respond(addrOf(referral.Ns[0]), "a.edge.example.com.", dns.TypeA); !reply.Authoritative || len(reply.Answer) != 1 {
		t.Errorf("the child says %v", reply)
	}
}
