// Package poolworld simulates public resolvers whose work is shared among pools
// of addresses, for `measure pools`. It knows how each pool was built, and the
// measurement sees only the queries that come of it.
package poolworld

import (
	"context"
	"fmt"
	"net/netip"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/clock"
	"github.com/activedns/activedns/internal/dnsclient"
	"github.com/activedns/activedns/internal/simnet/dice"
	"github.com/activedns/activedns/internal/simnet/geo"
	"github.com/activedns/activedns/measure/pools"
)

const (
	zone       = "pools.example.com."
	nameServer = "ns.example.com."
	// Of the 17 resolvers, all but this many have a site of their own.
	resolverCount, sharers = 17, 3
)

var start = time.Date(2026, time.January, 5, 9, 0, 0, 0, time.UTC)

// World is 17 resolvers, and the network between them and the zone's server. It
// takes one query at a time.
type World struct {
	dice   dice.Stream
	clock  *clock.Simulated
	fronts []*front
	hosts  map[netip.Addr]*host
	taken  map[geo.Block]bool
	// server is the measurement's, and the only way that anything reaches it.
	server  func(*dns.Msg, netip.Addr, time.Time) *dns.Msg
	scanner netip.Addr
}

// front is the address that clients know a resolver by.
type front struct {
	dnsclient.Labelled
	site *site
	// relief takes a tenth of the resolutions, whole.
	relief *site
	drops  float64 // the share of its clients' queries that it ignores
}

// New returns the world of a seed. A dead resolver, one that drops a quarter of
// its queries and one that leans on another's site are in each.
func New(seed uint64) *World {
	w := &World{dice: dice.Roll(seed).Stream(), clock: clock.NewSimulated(start), hosts: map[netip.Addr]*host{}, taken: map[geo.Block]bool{}}
	w.scanner = w.newBlock(w.newNetwork()).IPv4(1)
	for i := range resolverCount {
		f := &front{drops: 0.01}
		if i < resolverCount-sharers {
			f.site = w.newSite()
		} else {
			f.site = w.fronts[4+w.dice.IntN(i-4)].site
		}
		w.fronts = append(w.fronts, f)
	}
	w.fronts[0].drops, w.fronts[1].drops, w.fronts[2].relief = 1, 0.25, w.fronts[3].site
	w.dice.Shuffle(resolverCount, func(i, j int) { w.fronts[i], w.fronts[j] = w.fronts[j], w.fronts[i] })
	for i, f := range w.fronts {
		f.Label, f.Addr = fmt.Sprintf("sim-%02d", i+1), netip.AddrPortFrom(geo.Benchmarks.IPv4(i+1), 53)
	}
	return w
}

// Measure runs the real server and the real prober in the world, and analyses
// their log. Of p it keeps the number of probes, the rate and Progress.
func (w *World) Measure(ctx context.Context, p pools.Prober, log *pools.Log) (*pools.Result, error) {
	authority, err := pools.NewAuthority(zone, []string{nameServer})
	if err != nil {
		return nil, err
	}
	w.server = func(query *dns.Msg, from netip.Addr, at time.Time) *dns.Msg {
		return authority.Answer(log, query, from, at)
	}
	p.Zone, p.ID, p.Network, p.Clock, p.Serial, p.Resolvers = zone, w.dice.Uint64(), w, w.clock, true, nil
	for _, f := range w.fronts {
		p.Resolvers = append(p.Resolvers, f.Labelled)
	}
	if err := p.Run(ctx, log); err != nil {
		return nil, err
	}
	return pools.Analyse(log, w.locate), nil
}

func (w *World) lapse(least, most time.Duration) time.Duration {
	return time.Duration(w.dice.Between(float64(least), float64(most))).Round(time.Microsecond)
}
