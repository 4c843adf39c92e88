package experiments

import (
	"context"
	"net/netip"
	"testing"
	"testing/synctest"
	"time"

	"github.com/activedns/activedns/internal/report"
	"github.com/activedns/activedns/internal/simnet"
	"github.com/activedns/activedns/internal/simnet/geo"
	"github.com/activedns/activedns/internal/stats"
)

// region is the world as a server that measures in another place finds it.
type region struct {
	*simnet.World
	at geo.Place
}

func (r region) rtt(addr netip.Addr) time.Duration { return r.RTTFrom(r.at, addr) }

func (r region) Ping(ctx context.Context, addr netip.Addr, count int, interval time.Duration) ([]time.Duration, error) {
	rtts, err := r.World.Ping(ctx, addr, count, interval)
	for i := range rtts {
		rtts[i] += r.rtt(addr) - r.RTT(addr)
	}
	return rtts, err
}

func (r region) Connect(ctx context.Context, addr netip.AddrPort) (time.Duration, error) {
	took, err := r.World.Connect(ctx, addr)
	return took + r.rtt(addr.Addr()) - r.RTT(addr.Addr()), err
}

// TestRegions has an ISP's resolvers at the campus, so the owners' answers are those for its centre.
func TestRegions(t *testing.T) {
	places := []geo.Place{3, 5, 7}
	owner, central, own := series{}, series{}, series{}
	for seed := range sized[uint64](1, 12) {
		synctest.Test(t, func(t *testing.T) {
			s := generate(simnet.Options{Seed: seed})
			centre, measurers := start(t, s), []*campus{}
			for _, place := range places {
				s.probes = region{s.world, place}
				measurers = append(measurers, start(t, s))
			}
			centre.cycle()
			for i, place := range places {
				rtt := region{s.world, place}.rtt
				one := centre.judge(rtt)
				owner.add(i, stats.Mean(one.owner))
				central.add(i, stats.Mean(one.ours))
				own.add(i, stats.Mean(measurers[i].judge(rtt).ours))
			}
		})
	}
	table := report.Table{Header: []string{"Region, from the centre", "Owner's answer", "One table", "Its own table"}, Text: 1}
	for i, place := range places {
		table.Rows = append(table.Rows, []string{place.RTT().String(), spread(owner[i]), spread(central[i]), spread(own[i])})
		if own.mean(i) >= central.mean(i) {
			t.Errorf("at %v, a table of its own gives %.1f ms, and the centre's %.1f", place, own.mean(i), central.mean(i))
		}
	}
	show(t, "Mean service RTT (ms) in three regions", table)
}
