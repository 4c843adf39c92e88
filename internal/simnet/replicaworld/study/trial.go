// Package study repeats the experiments of the Fury Route paper in simulated
// worlds. It holds the truth, and gives the method only a resolver to ask.
package study

import (
	"context"
	"net/netip"
	"slices"
	"time"

	"github.com/activedns/activedns/internal/clock"
	"github.com/activedns/activedns/internal/dnsclient"
	"github.com/activedns/activedns/internal/simnet/replicaworld"
	"github.com/activedns/activedns/internal/stats"
	"github.com/activedns/activedns/measure/distance"
)

const (
	testbedSize = 60
	// The cache is judged on the last of five batches of strangers.
	batches, batchSize = 5, 1000
)

// gaps are the least differences in RTT for which pairs are judged.
var gaps = [...]time.Duration{0, 25 * time.Millisecond, 50 * time.Millisecond, 100 * time.Millisecond}

const widest = len(gaps) - 1

// lab runs the method in one world.
type lab struct {
	world   *replicaworld.World
	testbed []netip.Addr
	config  distance.Config
}

func newLab(seed uint64, rounds int) *lab {
	world := replicaworld.New(seed)
	config := distance.Config{
		Network:  world,
		Resolver: dnsclient.Server{Addr: netip.MustParseAddrPort("192.0.2.53:53")},
		Clock:    clock.NewSimulated(time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)),
		Rate:     50,
		Rounds:   rounds,
	}
	for _, cdn := range replicaworld.CDNs() {
		config.Providers = append(config.Providers, cdn.Name+"="+cdn.Role)
	}
	return &lab{world, world.Testbed(testbedSize), config}
}

func (l *lab) rank(ctx context.Context, origin netip.Addr, hosts ...netip.Addr) (*distance.Result, error) {
	names := make([]string, len(hosts))
	for i, host := range hosts {
		names[i] = host.String()
	}
	result, err := distance.Rank(ctx, l.config, origin.String(), names)
	if err != nil {
		return nil, err
	}
	return result, ctx.Err()
}

// trial is how one origin fared against the rest of the testbed.
type trial struct {
	// apart has a new graph for each chain, as in the paper's sections 5.1 and
	// 5.3, and together one for all, as the command has.
	apart, together score
	chains          []distance.Host // built apart
}

type score struct {
	completed float64
	// Of the pairs of completed chains beyond each gap, right counts those whose
	// lengths are in the order of their RTTs. A tie is not right.
	pairs, right [len(gaps)]int
}

func (l *lab) try(ctx context.Context, number int) (t trial, err error) {
	origin, others := l.testbed[number], slices.Delete(slices.Clone(l.testbed), number, number+1)
	for _, host := range others {
		result, err := l.rank(ctx, origin, host)
		if err != nil {
			return t, err
		}
		t.chains = append(t.chains, result.Hosts...)
	}
	result, err := l.rank(ctx, origin, others...)
	if err != nil {
		return t, err
	}
	rtt := func(host netip.Addr) time.Duration { return l.world.RTT(origin, host) }
	t.apart, t.together = judge(t.chains, rtt), judge(result.Hosts, rtt)
	return t, nil
}

func judge(hosts []distance.Host, rtt func(netip.Addr) time.Duration) (s score) {
	var lengths []int
	var rtts []time.Duration
	for _, host := range hosts {
		if host.Completed {
			lengths, rtts = append(lengths, host.Length), append(rtts, rtt(host.Address))
		}
	}
	s.completed = stats.Share(len(lengths), len(hosts))
	for far := range rtts {
		for near := range rtts {
			for i, gap := range gaps {
				if rtts[far]-rtts[near] <= gap {
					break
				}
				s.pairs[i]++
				if lengths[far] > lengths[near] {
					s.right[i]++
				}
			}
		}
	}
	return s
}

// warm returns the queries of each chain, in turn, from one origin to thousands
// of random addresses on one graph (section 5.5).
func (l *lab) warm(ctx context.Context) ([]float64, error) {
	strangers := l.world.Strangers(batches * batchSize)
	result, err := l.rank(ctx, l.testbed[0], strangers...)
	if err != nil {
		return nil, err
	}
	queries := make([]float64, len(strangers))
	turns := map[netip.Addr]int{}
	for turn, addr := range strangers {
		turns[addr] = turn
	}
	for _, host := range result.Hosts {
		queries[turns[host.Address]] = float64(host.Queries)
	}
	return queries, nil
}
