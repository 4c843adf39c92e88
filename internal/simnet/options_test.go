package simnet_test

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/simnet"
)

func TestMissDelay(t *testing.T) {
	now := newClock()
	work := func(w *simnet.World) time.Duration {
		_, took := w.RespondAfter(w.Resolvers()[0].Addr.Addr(), query(site, dns.TypeA), true)
		return took
	}
	build := func(delay bool) *simnet.World {
		w := simnet.New(simnet.Options{Now: now.Now, MissDelay: delay})
		// The CNAME lasts an hour, and the addresses a minute.
		w.Publish(simnet.Site{Name: "a.example.net", Addrs: []netip.Addr{w.AddHost(simnet.Host{})}})
		w.Publish(simnet.Site{Name: site, Target: "a.example.net", TTL: time.Hour})
		return w
	}
	if took := work(build(false)); took != 0 {
		t.Errorf("without the option a miss takes %v", took)
	}
	w := build(true)
	miss := work(w)
	now.pass(ms)
	if joined := work(w); miss < 4*ms || joined != miss-ms {
		t.Errorf("a miss takes %v, and a query 1 ms behind it %v", miss, joined)
	}
	now.pass(time.Second)
	if hit := work(w); hit != 0 {
		t.Errorf("a hit takes %v", hit)
	}
	now.pass(time.Minute)
	if again := work(w); again <= 0 || again >= miss {
		t.Errorf("with the CNAME cached a miss takes %v, and without it %v", again, miss)
	}
}

func TestWellMappedAndSteady(t *testing.T) {
	names := simnet.SampleNames(200)
	usual, changed := simnet.Generate(names, simnet.Options{}), simnet.Generate(names, simnet.Options{WellMapped: true, Steady: true})
	mismapped := usual.Names(simnet.Mismapped)
	if len(mismapped) == 0 || !slices.Equal(mismapped, changed.Names(simnet.Mismapped)) {
		t.Fatal("the options change the kinds")
	}
	for _, name := range mismapped {
		far, near := usual.Owner(name, simnet.IPv4).Addrs[0], changed.Owner(name, simnet.IPv4).Addrs[0]
		if changed.RTT(near) >= usual.RTT(far) {
			t.Errorf("%s: %v when well mapped, and %v when not", name, changed.RTT(near), usual.RTT(far))
		}
		if took := changed.Delay(simnet.Echo, netip.AddrPortFrom(far, 0)); took != usual.RTT(far) {
			t.Errorf("%s takes %v in a steady world, and its RTT is %v", far, took, usual.RTT(far))
		}
	}
}
