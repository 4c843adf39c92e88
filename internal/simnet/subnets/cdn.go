package subnets

import (
	"cmp"
	"math/cmplx"
	"math/rand/v2"
	"net/netip"
	"slices"

	"github.com/activedns/activedns/internal/simnet"
)

const (
	edgesPerPoP = 4
	hubShare    = 0.7 // of hubs, in which a CDN has a point of presence
	// misplacedShare of networks are in a random city on a CDN's map. The campus
	// and the resolvers have the same odds as any other.
	misplacedShare = 0.3
)

// reaches holds, for each CDN, its share of the cities that are no hubs.
var reaches = [hostingSlot]float64{0.6, 0.4, 0.3, 0.2, 0.1, 0}

type cdn struct {
	slot   int
	coarse bool  // it maps whole cities' prefixes, and not single blocks
	pops   []int // cities
	// sendsTo is its map: the point of presence for each block.
	sendsTo [(1 + cities) * cityBlocks]int
}

func (w *World) addCDN(slot int, random *rand.Rand) *cdn {
	c := &cdn{slot: slot, coarse: slot%3 == 2}
	for i, at := range w.cities {
		share := reaches[slot]
		if i%hubEvery == w.firstHub {
			share = hubShare
		}
		if random.Float64() < share || i == cities-1 {
			c.pops = append(c.pops, i)
			w.addHosts(blockIn(i, slot), edgesPerPoP, route(at, random))
		}
	}
	for b := range c.sendsTo {
		believed := block(b).city()
		if random.Float64() < misplacedShare || block(b) == anycastBlock {
			believed = random.IntN(cities)
		}
		c.sendsTo[b] = c.nearest(w, believed)
		if c.coarse {
			c.sendsTo[b] = c.sendsTo[b-b%cityBlocks]
		}
	}
	return c
}

func (c *cdn) nearest(w *World, to int) int {
	return slices.MinFunc(c.pops, func(a, b int) int {
		return cmp.Compare(cmplx.Abs(w.cities[a]-w.cities[to]), cmplx.Abs(w.cities[b]-w.cities[to]))
	})
}

// answer returns two edges in each family, for the nth site and a client in a block.
func (c *cdn) answer(n int, client block) []netip.Addr {
	pop := blockIn(c.sendsTo[client], c.slot)
	return append(pop.addrs(1+n%edgesPerPoP), pop.addrs(1+(n+1)%edgesPerPoP)...)
}

func (c *cdn) edges() (all []netip.Addr) {
	for _, pop := range c.pops {
		for host := range edgesPerPoP {
			all = append(all, blockIn(pop, c.slot).addrs(1+host)...)
		}
	}
	return all
}

func (c *cdn) scope(of netip.Addr) uint8 {
	bits := [...]uint8{simnet.IPv4: 24, simnet.IPv6: 48}[familyOf(of)]
	if c.coarse {
		return bits - 3
	}
	return bits
}

func familyOf(addr netip.Addr) simnet.Family {
	if addr.Is4() {
		return simnet.IPv4
	}
	return simnet.IPv6
}
