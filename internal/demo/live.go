package demo

import (
	"context"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"github.com/activedns/activedns/internal/admin"
	"github.com/activedns/activedns/internal/simnet"
	"github.com/activedns/activedns/internal/simnet/dice"
)

const (
	queryEvery = 20 * time.Millisecond
	// mishapEvery and outage leave a few edges out of order at any time.
	mishapEvery = 4 * time.Second
	outage      = 15 * time.Second
	// liveFor ends the traffic of a demo that has been forgotten.
	liveFor = 12 * time.Hour
)

// Live gives the dashboard something to show until ctx ends: clients ask, edges
// die and come back, and others stop serving a site. The name to spare, and its
// edges, are left as they are.
func (d *Demo) Live(ctx context.Context, spare string) {
	ctx, cancel := context.WithTimeout(ctx, liveFor)
	defer cancel()
	names := d.world.Names()
	if len(names) < 2 {
		return
	}
	popularity := rand.NewZipf(dice.Roll(worldSeed).Stream().Rand, 1.1, 8, uint64(len(names)-1))
	queries, mishaps := time.NewTicker(queryEvery), time.NewTicker(mishapEvery)
	defer queries.Stop()
	defer mishaps.Stop()
	var last outcome // the latest that was sent to another edge
	for turn := 0; ; {
		select {
		case <-ctx.Done():
			return
		case <-queries.C:
			if o, err := d.ask(ctx, names[popularity.Uint64()]); err == nil && o.steered && !d.world.Serves(o.addrs[0], spare) {
				last = o
			}
		case <-mishaps.C:
			turn++
			if last.steered {
				d.mishap(ctx, turn, last.name, last.addrs[0])
				last = outcome{}
			}
		}
	}
}

func (d *Demo) mishap(ctx context.Context, turn int, name string, edge netip.Addr) {
	if turn%3 != 0 || slices.Contains(d.world.Owner(name, simnet.IPv4).Addrs, edge) {
		d.world.Kill(edge)
		time.AfterFunc(outage, func() { d.world.Revive(edge) })
		return
	}
	// A wrong page is found only by a proof, and the next would be up to an hour away.
	d.world.Pose(edge, name, simnet.Page{Status: 503})
	time.AfterFunc(outage, func() { d.world.Serve(edge, name) })
	_, _ = d.Admin.Give(ctx, admin.Remeasure, admin.OrderRequest{Name: name}) // the show goes on without it
}
