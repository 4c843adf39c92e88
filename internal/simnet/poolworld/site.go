package poolworld

import (
	"fmt"
	"math"
	"net/netip"
	"time"

	"github.com/activedns/activedns/measure/pools"
)

// site is one vantage: one or two farms, and the habits of their software.
type site struct {
	entry               choice // who begins a resolution
	rtt                 time.Duration
	loss                float64
	minimise, mixedCase bool
	subnet              bool
}

// host is one address that queries leave from.
type host struct {
	addr    netip.Addr
	network network
	next    choice      // who follows its aliases
	class   pools.Class // as it was built; none for one that is no pool
}

type choice struct {
	hosts   []*host
	weights []float64
}

func (w *World) choose(c choice) *host { return c.hosts[w.dice.Weighted(c.weights)] }

func evenly(hosts []*host) choice {
	c := choice{hosts: hosts}
	for range hosts {
		c.weights = append(c.weights, 1)
	}
	return c
}

// A farm builds some hosts, and returns those that begin resolutions.
type farm func(*World, block) choice

// farms and their shares follow the paper's Table 3, whose classes come to 100,
// and add lone resolvers.
var (
	farms = []farm{
		(*World).dualStack, (*World).uniform, (*World).offLoading, (*World).handOver,
		(*World).unevenPeers, (*World).weighted, (*World).uniformWithSpill, (*World).lone,
	}
	farmShares = []float64{36, 14, 26, 1, 8, 8, 7, 25}
)

func (w *World) newSite() *site {
	home := w.newNetwork()
	s := &site{
		rtt: home.at.RTT(), loss: w.dice.Between(0.002, 0.04),
		minimise: w.dice.Chance(0.6), mixedCase: w.dice.Chance(0.4), subnet: w.dice.Chance(0.2),
	}
	for range 1 + w.dice.IntN(2) {
		entry := farms[w.dice.Weighted(farmShares)](w, w.newBlock(home))
		total := 0.0
		for _, weight := range entry.weights {
			total += weight
		}
		for i, h := range entry.hosts {
			s.entry.hosts, s.entry.weights = append(s.entry.hosts, h), append(s.entry.weights, entry.weights[i]/total)
		}
	}
	return s
}

func (w *World) lone(b block) choice {
	hosts := w.newHosts(b, 1+w.dice.IntN(3))
	for _, h := range hosts {
		h.next = evenly([]*host{h})
	}
	return evenly(hosts)
}

// dualStack is one machine. It favours IPv4 by up to 11 to 1, the paper's median.
func (w *World) dualStack(b block) choice {
	n := 1 + w.dice.IntN(250)
	v4 := b.IPv4(n).As4()
	suffixes := []string{fmt.Sprintf("%d:%d:%d:%d", v4[0], v4[1], v4[2], n), fmt.Sprint(n), "5:3e8"}
	hosts := []*host{w.newHost(b, b.IPv4(n)), w.newHost(b, b.v6(suffixes[w.dice.IntN(len(suffixes))]))}
	return alike(choice{hosts, []float64{w.dice.Between(0.5, 11), 1}}, pools.DualStack)
}

func (w *World) uniform(b block) choice {
	return alike(evenly(w.newHosts(b, 2+w.dice.IntN(7))), pools.Uniform)
}

// offLoading hosts hand on from 1 in 200 to 15% of their second queries.
func (w *World) offLoading(b block) choice {
	hosts := w.newHosts(b, 2+w.dice.IntN(3))
	rate := math.Exp(w.dice.Between(math.Log(0.005), math.Log(0.15)))
	for i, h := range hosts {
		h.next, h.class = evenly(hosts), pools.OffLoading
		h.next.weights[i] = float64(len(hosts)-1) * (1 - rate) / rate
	}
	return evenly(hosts)
}

// handOver is a host that never follows an alias itself.
func (w *World) handOver(b block) choice {
	hosts := w.newHosts(b, 3+w.dice.IntN(2))
	hosts[0].next, hosts[0].class = evenly(hosts[1:]), pools.OffLoading
	return evenly(hosts[:1])
}

// unevenPeers keep from 52%, the paper's mildest case, to 70% for themselves.
func (w *World) unevenPeers(b block) choice {
	hosts, own := w.newHosts(b, 2), w.dice.Between(0.52, 0.70)
	for i, h := range hosts {
		h.next, h.class = choice{[]*host{h, hosts[1-i]}, []float64{own, 1 - own}}, pools.Other
	}
	return evenly(hosts)
}

func (w *World) weighted(b block) choice {
	c := evenly(w.newHosts(b, 3+w.dice.IntN(3)))
	for i := range c.weights {
		c.weights[i] = w.dice.Between(1, 3)
	}
	return alike(c, pools.Other)
}

// uniformWithSpill sends from 1 in 500, as in the paper, to 1 in 20 to another city.
func (w *World) uniformWithSpill(b block) choice {
	hosts := w.newHosts(b, 2+w.dice.IntN(4))
	far := w.newHosts(w.newBlock(w.newNetwork()), 1)
	rate := math.Exp(w.dice.Between(math.Log(0.002), math.Log(0.05)))
	next := evenly(append(far, hosts...))
	next.weights[0] = float64(len(hosts)) * rate / (1 - rate)
	for _, h := range hosts {
		h.next, h.class = next, pools.Other
	}
	return evenly(hosts)
}

// alike has first and second queries dealt out in the same way.
func alike(c choice, class pools.Class) choice {
	for _, h := range c.hosts {
		h.next, h.class = c, class
	}
	return c
}

// newHosts are mostly IPv4, and three farms in ten reach into a second block.
func (w *World) newHosts(b block, count int) []*host {
	v6, split := w.dice.Chance(0.15), w.dice.Chance(0.3)
	var hosts []*host
	for i, n := range w.dice.Perm(250)[:count] {
		if split && i == (count+1)/2 {
			b = w.newBlock(b.network)
		}
		addr := b.IPv4(n + 1)
		if v6 {
			addr = b.v6(fmt.Sprint(n + 1))
		}
		hosts = append(hosts, w.newHost(b, addr))
	}
	return hosts
}

func (w *World) newHost(b block, addr netip.Addr) *host {
	w.hosts[addr] = &host{addr: addr, network: b.network}
	return w.hosts[addr]
}
