package experiments

import (
	"context"
	"fmt"
	"hash/crc32"
	"math/rand/v2"
	"net/netip"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/activedns/activedns/internal/probe"
	"github.com/activedns/activedns/internal/report"
	"github.com/activedns/activedns/internal/simnet"
	"github.com/activedns/activedns/internal/stats"
	"github.com/activedns/activedns/internal/subnet"
)

const (
	burstShare = 0.1 // of all probes
	burstDelay = 50 * time.Millisecond
	queueShare = 4 // one network in so many
	queueDelay = 20 * time.Millisecond
	// tie is the difference in milliseconds below which neither score wins in a world.
	tie = 0.05
	// resent is more than any RTT, and less than a handshake whose SYN was lost.
	resent = 900 * time.Millisecond
)

// noise adds delays to a world's own jitter. Each is exponential, with the mean above.
type noise struct {
	*simnet.World
	bursts bool // our own uplink fills up now and then, whoever is probed
	queues bool // the way to some networks is always congested

	mu     sync.Mutex
	random *rand.Rand
}

func (n *noise) congested(addr netip.Addr) bool {
	return n.queues && crc32.ChecksumIEEE(subnet.Of(addr).Addr().AsSlice())%queueShare == 0
}

func (n *noise) delay(addr netip.Addr) (d time.Duration) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.bursts && n.random.Float64() < burstShare {
		d += time.Duration(n.random.ExpFloat64() * float64(burstDelay))
	}
	if n.congested(addr) {
		d += time.Duration(n.random.ExpFloat64() * float64(queueDelay))
	}
	return d
}

// expected is the mean RTT that a client will see. It leaves out the bursts,
// which are the same for every address.
func (n *noise) expected(addr netip.Addr) time.Duration {
	host, _ := n.Host(addr)
	rtt := host.RTT + host.Jitter/3 // the jitter is the square of a uniform draw
	if n.congested(addr) {
		rtt += queueDelay
	}
	return rtt
}

func (n *noise) Ping(ctx context.Context, addr netip.Addr, count int, interval time.Duration) ([]time.Duration, error) {
	rtts, err := n.World.Ping(ctx, addr, count, interval)
	for i := range rtts {
		rtts[i] += n.delay(addr)
	}
	return rtts, err
}

func (n *noise) Connect(ctx context.Context, addr netip.AddrPort) (time.Duration, error) {
	took, err := n.World.Connect(ctx, addr)
	return took + n.delay(addr.Addr()), err
}

// averaging gives every sample the mean of its ten, so that the least of them,
// which the product takes, is that mean. Losses stay as they are.
type averaging struct {
	probe.Network
	handshakes sync.Map // the mean for each address
}

func meanOf(samples []time.Duration) (sum time.Duration) {
	for _, sample := range samples {
		sum += sample
	}
	return sum / time.Duration(max(len(samples), 1))
}

func (a *averaging) Ping(ctx context.Context, addr netip.Addr, count int, interval time.Duration) ([]time.Duration, error) {
	rtts, err := a.Network.Ping(ctx, addr, count, interval)
	return slices.Repeat([]time.Duration{meanOf(rtts)}, len(rtts)), err
}

func (a *averaging) Connect(ctx context.Context, addr netip.AddrPort) (time.Duration, error) {
	took, err := a.Network.Connect(ctx, addr)
	if err != nil || took > resent {
		return took, err
	}
	mean, known := a.handshakes.Load(addr)
	if !known {
		samples := []time.Duration{took}
		for range 9 {
			if took, err := a.Network.Connect(ctx, addr); err == nil && took <= resent {
				samples = append(samples, took)
			}
		}
		mean, _ = a.handshakes.LoadOrStore(addr, meanOf(samples))
	}
	return mean.(time.Duration), nil
}

func TestMinimumAgainstMean(t *testing.T) {
	table := report.Table{Header: []string{"Delay", "Score", "25%", "50%", "75%", "Mean", "Mean less minimum", "Worlds won"}, Text: 2}
	plot := report.Plot{Title: "Mean in place of minimum (simulated)", XLabel: "Change in service RTT (ms)", YLabel: "Share of names"}
	for _, kind := range []struct {
		label          string
		bursts, queues bool
		holds          func(loss float64) bool
	}{
		{"Jitter", false, false, func(loss float64) bool { return loss > -0.5 && loss < 0.5 }},
		{"Bursts", true, false, func(loss float64) bool { return loss > -0.5 }},
		{"Queues", false, true, func(loss float64) bool { return loss < -1 }},
	} {
		var all [2][]float64 // scored by the minimum, and by the mean
		var losses []float64 // of the mean, in each world
		var won [2]int
		for seed := range sized[uint64](2, 12) {
			var means [2]float64
			for by := range all {
				synctest.Test(t, func(t *testing.T) {
					s := generate(simnet.Options{Seed: seed})
					network := &noise{World: s.world, bursts: kind.bursts, queues: kind.queues, random: rand.New(rand.NewPCG(seed, 0))}
					s.probes = []probe.Network{network, &averaging{Network: network}}[by]
					c := start(t, s)
					c.cycle()
					ours := c.judge(network.expected).ours
					all[by], means[by] = append(all[by], ours...), stats.Mean(ours)
				})
			}
			losses = append(losses, means[1]-means[0])
			for by := range won {
				if means[by] < means[1-by]-tie {
					won[by]++
				}
			}
		}
		for by, label := range []string{"Minimum", "Mean"} {
			s := stats.Summarise(all[by])
			table.Rows = append(table.Rows, []string{
				kind.label, label, fmt.Sprintf("%.2f", s.P25), fmt.Sprintf("%.2f", s.P50), fmt.Sprintf("%.2f", s.P75), fmt.Sprintf("%.2f", s.Avg),
				[]string{"", spread(losses)}[by], fmt.Sprint(won[by]),
			})
		}
		changes := slices.Clone(all[1])
		for i := range changes {
			changes[i] -= all[0][i]
		}
		plot.Lines = append(plot.Lines, report.CDF(kind.label, changes))
		if loss := stats.Mean(losses); !kind.holds(loss) {
			t.Errorf("%s: scoring by the mean changes the RTT by %.2f ms", kind.label, loss)
		}
	}
	show(t, "Expected service RTT (ms) by the statistic of the score", table)
	draw(t, "experiment-statistic", plot)
}
