package replicaworld

import (
	"cmp"
	"math/rand/v2"
	"net/netip"
	"slices"
)

// CDN says how one provider is built and how it maps its clients.
type CDN struct {
	Name string
	// Coarse and Sloppy are what a user could find out from outside, as the
	// paper's authors did: that the scopes are broad, and that they are narrow
	// although the replicas are often far away.
	Coarse, Sloppy bool

	sites  int // cities with replicas
	blocks int // the most /24s in one city
	picks  int // /24s in one answer, each chosen afresh
	addrs  int // addresses from each of those

	broadest, narrowest int // scope

	spill    float64 // the chance of passing over a site for the next nearest, again and again
	lost     float64 // the chance of placing a client in a random city
	unmapped float64 // the chance of one answer for all, with scope 0
}

// CDNs returns the providers of every world. They follow the seven that "Fury
// Route" describes in its sections 2.4, 4.2 and 5.4. The paper gives no rates of
// error, so those are guesses.
func CDNs() []CDN {
	return []CDN{
		{Name: "dense.example", sites: 55, blocks: 4, picks: 1, addrs: 5, broadest: 24, narrowest: 24, spill: 0.25, lost: 0.03},
		{Name: "metro.example", sites: 35, blocks: 4, picks: 2, addrs: 4, broadest: 24, narrowest: 24, spill: 0.25, lost: 0.03},
		{Name: "sparse.example", sites: 25, blocks: 1, picks: 1, addrs: 1, broadest: 12, narrowest: 21, spill: 0.1, lost: 0.05},
		{Name: "sloppy.example", Sloppy: true, sites: 40, blocks: 2, picks: 2, addrs: 1, broadest: 24, narrowest: 24, spill: 0.8, lost: 0.1},
		{Name: "regions.example", Coarse: true, sites: 8, blocks: 1, picks: 1, addrs: 1, broadest: 12, narrowest: 16, lost: 0.02},
		{Name: "patchy.example", Coarse: true, sites: 10, blocks: 1, picks: 1, addrs: 2, broadest: 12, narrowest: 18, spill: 0.1, lost: 0.05, unmapped: 0.2},
		{Name: "adverts.example", Coarse: true, sites: 5, blocks: 2, picks: 1, addrs: 4, broadest: 12, narrowest: 16, lost: 0.02},
	}
}

// deployment is a CDN in one world.
type deployment struct {
	CDN
	number int
	// nearest holds the sites for each city, the nearest first.
	nearest [][]site
}

type site struct {
	city   int
	blocks []block
}

func (w *World) deploy(number int, cdn CDN, taken map[block]bool) deployment {
	dice := w.dice(forSites, number, 0)
	var sites []site
	for len(sites) < cdn.sites {
		s := site{city: pickCity(dice, func(c city) float64 { return c.market })}
		if slices.ContainsFunc(sites, func(other site) bool { return other.city == s.city }) {
			continue
		}
		for range 1 + dice.IntN(cdn.blocks) {
			s.blocks = append(s.blocks, freeBlock(dice, s.city, taken))
		}
		sites = append(sites, s)
	}
	d := deployment{CDN: cdn, number: number}
	for from := range cities {
		d.nearest = append(d.nearest, slices.SortedFunc(slices.Values(sites), func(a, b site) int {
			return cmp.Compare(w.between(from, a.city), w.between(from, b.city))
		}))
	}
	return d
}

// answer is the same for every client within its scope, as RFC 7871 section
// 7.2.1 asks. Only the scope 0 of an unmapped client overlaps others.
func (w *World) answer(d *deployment, client block) (addrs []netip.Addr, scope int) {
	dice := w.dice(forScope, d.number, client.within(d.broadest))
	if dice.Float64() < d.unmapped {
		return d.fallback(), 0
	}
	scope = d.broadest + dice.IntN(d.narrowest-d.broadest+1)

	dice = w.dice(forMapping, d.number, client.within(scope))
	believed := client.city()
	if dice.Float64() < d.lost {
		believed = dice.IntN(len(cities))
	}
	for pick := range d.picks {
		sites := d.nearest[believed]
		for len(sites) > 1 && dice.Float64() < d.spill {
			sites = sites[1:]
		}
		chosen := sites[0].blocks[dice.IntN(len(sites[0].blocks))]
		for n := range d.addrs {
			addrs = append(addrs, chosen.addr(1+pick*d.addrs+n))
		}
	}
	return addrs, scope
}

// fallback is the answer for a client that is not mapped.
func (d *deployment) fallback() []netip.Addr {
	return []netip.Addr{d.nearest[0][0].blocks[0].addr(1)}
}

func pickCity(dice *rand.Rand, weight func(city) float64) int {
	total := 0.0
	for _, c := range cities {
		total += weight(c)
	}
	left := total * dice.Float64()
	for i, c := range cities {
		left -= weight(c)
		if left < 0 {
			return i
		}
	}
	return len(cities) - 1
}
