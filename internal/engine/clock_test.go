package engine_test

import (
	"net/netip"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/activedns/activedns/internal/clock"
	"github.com/activedns/activedns/internal/simnet"
	"github.com/activedns/activedns/internal/steering"
	"github.com/activedns/activedns/internal/storage"
	"github.com/activedns/activedns/table"
)

// After each jump, one name's near host has lost the site, which only a new proof can tell.
func TestNothingIsServedOnAnExpiredProofWhenTheClockJumps(t *testing.T) {
	const month = 30 * 24 * time.Hour
	for name, jumps := range map[string][]time.Duration{
		"forward and back": {month, -month},
		"back and forward": {-month, month},
		"by some days":     {72 * time.Hour, -24 * time.Hour},
	} {
		t.Run(name, func(t *testing.T) { synctest.Test(t, func(t *testing.T) { jumpTheClock(t, jumps) }) })
	}
}

func jumpTheClock(t *testing.T, jumps []time.Duration) {
	var offset atomic.Int64
	now := func() time.Time { return time.Now().Round(0).Add(time.Duration(offset.Load())) }
	world := simnet.New(simnet.Options{Sleep: clock.System{}.Sleep, Resolvers: 3, Now: now})
	names, near := []string{"www.first.com", "www.second.com", "www.steady.com"}, map[string]netip.Addr{}
	for _, name := range names {
		near[name] = world.AddHost(simnet.Host{RTT: 10 * time.Millisecond, Serves: []string{name}})
		world.Publish(simnet.Site{Name: name, Addrs: []netip.Addr{world.AddHost(simnet.Host{RTT: 80 * time.Millisecond})}})
		world.Tell(name, simnet.Answer{Addrs: []netip.Addr{near[name]}}, 0, 1)
	}
	e := startIn(t, world, now, storage.Config{Dir: t.TempDir(), Site: storage.DefaultSite})
	block := e.Steering.Primary(names[0])
	defer time.Sleep(time.Minute) // for lookups that are still timing out
	defer e.Stop()

	// An outcome is kept for as long as it holds, as the fast lane keeps it.
	outcomes := map[string]*steering.Outcome{}
	steered := func(name string) bool {
		if r := outcomes[name]; r == nil || !r.Holds(now()) {
			outcomes[name] = new(steering.Outcome)
			e.Steering.Consult(t.Context(), block, table.Key{Name: name}, outcomes[name])
		}
		outcomes[name].Count(netip.IPv6Loopback(), 1)
		return outcomes[name].Steered() && slices.Contains(outcomes[name].Addrs, near[name])
	}
	// await asks once a second, until the right names are steered.
	await := func(good, lost []string) {
		t.Helper()
		for range 300 {
			if i := slices.IndexFunc(lost, steered); i >= 0 {
				t.Fatalf("at an offset of %v, %s is steered on an old proof", time.Duration(offset.Load()), lost[i])
			}
			if len(slices.DeleteFunc(slices.Clone(good), steered)) == 0 {
				return
			}
			time.Sleep(time.Second)
		}
		t.Fatalf("at an offset of %v, steering of %s does not come back: %+v",
			time.Duration(offset.Load()), strings.Join(good, " "), e.Explain(t.Context(), good[0]))
	}
	await(names, nil)
	for i, jump := range jumps {
		time.Sleep(time.Minute)
		await(names[i:], nil)
		world.Pose(near[names[i]], names[i], simnet.Page{Status: 404})
		offset.Add(int64(jump))
		await(names[i+1:], names[:i+1])
	}
}
