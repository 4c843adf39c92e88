package experiments

import (
	"context"
	"fmt"
	"slices"
	"sync/atomic"
	"testing"
	"testing/synctest"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/dnsclient"
	"github.com/activedns/activedns/internal/report"
	"github.com/activedns/activedns/internal/simnet"
	"github.com/activedns/activedns/internal/simnet/subnets"
	"github.com/activedns/activedns/internal/stats"
	"github.com/activedns/activedns/table"
)

// meter counts queries as they leave the campus.
type meter struct {
	dnsclient.Exchanger
	forwarder                       dnsclient.Server
	lookups, resolvers, authorities atomic.Int64
}

func (m *meter) Exchange(ctx context.Context, server dnsclient.Server, query *dns.Msg) (*dns.Msg, error) {
	switch {
	case server == m.forwarder:
		m.lookups.Add(1)
	case query.RecursionDesired:
		m.resolvers.Add(1)
	default:
		m.authorities.Add(1)
	}
	return m.Exchanger.Exchange(ctx, server, query)
}

// trial holds the figures of one kind of world, with or without discovery, by day.
// The costs are for each record.
type trial struct {
	owner, best, mean                       series
	lookups, resolvers, authorities, probes series
	last                                    []float64 // every record's RTT on the last day
}

func newTrial() *trial {
	return &trial{series{}, series{}, series{}, series{}, series{}, series{}, series{}, nil}
}

// run takes its RTTs over the sites on CDNs, and its costs over all.
func (r *trial) run(t *testing.T, s setup, days []int) {
	world, network := s.world, s.dns
	m := &meter{Exchanger: network, forwarder: world.Forwarder()}
	s.dns, s.families = m, []table.Family{table.IPv4, table.IPv6}
	c := start(t, s)
	var o outcome
	for _, day := range days {
		world.ResetAccounts()
		c.cycle()
		o = c.judgeSome(world.RTT, func(r *table.Record) bool { return r.Owner.Target != r.Name })
		each, probes := func(n int64) float64 { return float64(n) / float64(c.table.Len()) }, 0
		for _, p := range world.Probed() {
			probes += p.Pings + p.Connections
		}
		r.owner.add(day, stats.Mean(o.owner))
		r.mean.add(day, stats.Mean(o.ours))
		r.lookups.add(day, each(m.lookups.Swap(0)))
		r.resolvers.add(day, each(m.resolvers.Swap(0)))
		r.authorities.add(day, each(m.authorities.Swap(0)))
		r.probes.add(day, each(int64(probes)))
		if geography, ok := network.(*subnets.World); ok {
			var best []float64
			for _, key := range o.keys {
				best = append(best, stats.Millis(geography.Best(key.Name, simnet.Family(key.Family))))
			}
			r.best.add(day, stats.Mean(best))
		}
	}
	r.last = append(r.last, o.ours...)
}

// changed counts the records whose RTT falls, and rises, by 2 ms or more.
func changed(before, after []float64) (better, worse int) {
	for i := range before {
		if change := after[i] - before[i]; change <= -2 {
			better++
		} else if change >= 2 {
			worse++
		}
	}
	return better, worse
}

func TestDiscovery(t *testing.T) {
	days, sites := upTo(sized(2, 4)), sized(10, 40)
	last := len(days)
	geography := func(options subnets.Options, resolvers ...int) func(uint64) setup {
		return func(seed uint64) setup {
			options.Seed, options.Sites = seed, sites
			w := subnets.New(options)
			return setup{world: w.World, dns: w, resolvers: resolvers}
		}
	}
	generated := func(seed uint64) setup {
		w := simnet.Generate(simnet.SampleNames(sites), simnet.Options{Seed: seed})
		return setup{world: w, dns: w}
	}
	worlds := []struct {
		label         string
		seeds         uint64
		build         func(seed uint64) setup
		without, with *trial
	}{
		{"Sparse", sized[uint64](2, 20), geography(subnets.Options{Sparse: true}), newTrial(), newTrial()},
		{"No subnets", sized[uint64](1, 5), geography(subnets.Options{Sparse: true, Deaf: true}), newTrial(), newTrial()},
		{"Sparse, 3 resolvers", sized[uint64](2, 20), geography(subnets.Options{Sparse: true}, 0, 4, 5), newTrial(), newTrial()},
		{"Crowded", sized[uint64](0, 10), geography(subnets.Options{}), newTrial(), newTrial()},
		{"Generated", sized[uint64](0, 5), generated, newTrial(), newTrial()},
	}
	gains := report.Table{Header: []string{"World", "Day", "Owner", "Without", "With", "Gain", "Best"}, Text: 1}
	costs := report.Table{Header: []string{"World", "Day", "Resolvers", "Name servers", "Lookups", "with", "Probes", "with"}, Text: 1}
	for _, w := range worlds {
		if w.seeds == 0 {
			continue
		}
		for seed := range w.seeds {
			for _, r := range []*trial{w.without, w.with} {
				synctest.Test(t, func(t *testing.T) {
					s := w.build(seed)
					s.discover = r == w.with
					r.run(t, s, days)
				})
			}
		}
		for _, day := range []int{1, last} {
			gain := slices.Clone(w.without.mean[day])
			for i := range gain {
				gain[i] -= w.with.mean[day][i]
			}
			cell := func(s series) string {
				if len(s) == 0 {
					return "-"
				}
				return fmt.Sprintf("%.1f", s.mean(day))
			}
			gains.Rows = append(gains.Rows, []string{
				w.label, fmt.Sprint(day), cell(w.with.owner), cell(w.without.mean), cell(w.with.mean), spread(gain), cell(w.with.best),
			})
			costs.Rows = append(costs.Rows, []string{
				w.label, fmt.Sprint(day), cell(w.with.resolvers), cell(w.with.authorities),
				cell(w.without.lookups), cell(w.with.lookups), cell(w.without.probes), cell(w.with.probes),
			})
			if w.with.mean.mean(day) > 1.02*w.without.mean.mean(day) || w.without.authorities.mean(day) > 0 || w.with.authorities.mean(day) > 8 {
				t.Errorf("%s: a loss, or queries that are not allowed, on day %d", w.label, day)
			}
		}
		better, worse := changed(w.without.last, w.with.last)
		t.Logf("%s: of %d records, %d gain 2 ms or more, and %d lose as much", w.label, len(w.with.last), better, worse)
	}
	show(t, "Mean service RTT (ms), without and with discover ecs", gains)
	show(t, "Queries and probes for each record", costs)

	mapped, deaf, few := worlds[0], worlds[1], worlds[2]
	draw(t, "discovery", report.Plot{
		Title: "Where CDNs map by subnet (simulated)", XLabel: "Days", YLabel: "Mean service RTT (ms)",
		Lines: []report.Line{
			few.without.mean.line("3 resolvers", days), mapped.without.mean.line("17 resolvers", days),
			few.with.mean.line("3 and ecs", days), mapped.with.mean.line("17 and ecs", days), mapped.with.best.line("Nearest edge", days),
		},
	})
	for _, i := range []int{0, 2} {
		w := worlds[i]
		without, with, best := w.without.mean.mean(last), w.with.mean.mean(last), w.with.best.mean(last)
		if without-with < (without-best)/4 {
			t.Errorf("%s: discovery takes the RTT from %.2f to %.2f ms, where the best is %.2f", w.label, without, with, best)
		}
	}
	if without, best := few.without.mean.mean(last), few.with.best.mean(last); without-best < 0.1 {
		t.Errorf("three resolvers give %.2f ms, and leave discovery nothing to find", without)
	}
	if first, second := deaf.with.authorities.mean(1), deaf.with.authorities.mean(2); first == 0 || first > 2 || second > 0 {
		t.Errorf("servers that ignore subnets get %.2f queries for each record on the first day, and %.2f on the second", first, second)
	}
}
