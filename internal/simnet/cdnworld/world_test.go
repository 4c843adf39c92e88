package cdnworld

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/clock"
)

func TestResolversGiveTheEdgesOfTheTruth(t *testing.T) {
	w := New(Options{Seed: 1, Clock: clock.NewSimulated(time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC))})
	var rtts []time.Duration
	for _, r := range w.Resolvers()[:4] {
		reply, err := w.Exchange(t.Context(), r.Servers[0], new(dns.Msg).SetQuestion("e0.edge.sim-densekey.net.", dns.TypeA))
		if err != nil {
			t.Fatal(err)
		}
		q, edge := Question{Resolver: r.Label, Site: "www.sim-site0.com"}, netip.MustParseAddr(dns.Field(reply.Answer[1], 1))
		if w.world.RTT(edge) != w.RTT(q) || len(w.Hits(q)) != 1 {
			t.Errorf("%s gives an edge at %v, where the truth has %v and the hits %v", r.Label, w.world.RTT(edge), w.RTT(q), w.Hits(q))
		}
		rtts = append(rtts, w.RTT(q))
	}
	if rtts[0] != rtts[1] || !slices.IsSorted(rtts) || rtts[2] == rtts[3] {
		t.Errorf("campus, subnet, metro and remote get %v", rtts)
	}
}

// The tests of measure cdn take any gap to be one that the method must find.
func TestGapsAreNoCloseCalls(t *testing.T) {
	w := New(Options{Clock: clock.System{}})
	for _, c := range cdns {
		for _, r := range w.Resolvers()[:4] {
			if gap := c.popFor(r).RTT() - c.pops[0].RTT(); gap != 0 && gap < 8*ms {
				t.Errorf("%s maps %s %v worse than the campus", c.name, r.Label, gap)
			}
		}
	}
}
