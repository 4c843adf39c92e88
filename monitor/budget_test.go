package monitor

import (
	"fmt"
	"net/netip"
	"testing"
	"time"

	"github.com/activedns/activedns/internal/probe"
	"github.com/activedns/activedns/table"
)

// crowd lists names with an address and a rival each, in so many domains.
func crowd(names, domains int) (inUse []Target) {
	for i := range names {
		for _, role := range []Role{Chosen, Rival} {
			addr := netip.AddrFrom4([4]byte{128 + byte(role), byte(i >> 8), byte(i), 1})
			inUse = append(inUse, Target{Addr: netip.AddrPortFrom(addr, 443), Name: fmt.Sprintf("h%d.site%d.com", i, i%domains), Role: role, Demand: float64(names - i)})
		}
	}
	return inUse
}

func TestRule17TheWatchStaysWithinEveryLimit(t *testing.T) {
	const rate = 500
	for _, domains := range []int{1, 50_000} {
		inUse := crowd(50_000, domains)
		a := allot(inUse, rate)
		if a.load.all > rate*watchShare || a.load.domains["site0.com"] > rate*watchShare*probe.NarrowShare {
			t.Errorf("%d domains: it takes %v a second, and %v of one domain", domains, a.load.all, a.load.domains["site0.com"])
		}
		if !a.covered[inUse[0].key()] || a.byAddr[inUse[0].Addr].sampleGap == 0 || a.byAddr[inUse[1].Addr] == nil || a.covered[inUse[len(inUse)-1].key()] {
			t.Errorf("%d domains: the most asked do not come first", domains)
		}
		if enough := allot(inUse, a.Needed); a.Unwatched == 0 || enough.Unwatched > 0 || allot(inUse, a.Needed*0.99).Unwatched == 0 {
			t.Errorf("%d domains: %+v, and at that rate %+v", domains, a.Coverage, enough.Coverage)
		}
	}
}

func TestRule17ANameWhoseAddressIsWatchedAnywayIsCovered(t *testing.T) {
	inUse := crowd(100, 100)
	last := inUse[0]
	last.Name = "www.last.com"
	if a := allot(append(inUse, last), 2); a.Unwatched == 0 || !a.covered[last.key()] {
		t.Errorf("%+v", a.Coverage)
	}
}

func TestRule17AnAddressWhoseCheckIsOverdueIsWithheld(t *testing.T) {
	simulate(t, func(r *rig) {
		r.use(edge)
		r.start()
		r.pass(watchTick + moment)
		r.mu.Lock()
		r.latency = time.Minute // as if the probe were stuck in a queue
		r.mu.Unlock()
		r.pass(overdue - watchTick)
		r.expect(site, served)
		r.pass(2 * watchTick)
		r.expect(site, withheld)
		r.expectCount(table.TCP, edge, 2)
	})
}
