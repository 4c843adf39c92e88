// Package mapping models a CDN that maps each client by its subnet, from a partly
// wrong idea of where subnets are.
package mapping

import (
	"github.com/activedns/activedns/internal/simnet/dice"
	"github.com/activedns/activedns/internal/simnet/geo"
)

// hubWeight is how many times likelier a CDN is to build in a hub than in a town.
const hubWeight = 6

// Spec says how a CDN is built and how it maps.
type Spec struct {
	Sites  int // places with replicas
	Blocks int // the most blocks in one of them
	Picks  int // blocks in one answer, each chosen afresh

	Broadest, Narrowest int // the scope of an answer, as the length of an IPv4 prefix

	Spill    float64 // the chance of passing over a site for the next nearest, again and again
	Lost     float64 // the chance of taking a client to be in a random place
	Unmapped float64 // the chance of the fallback, with scope 0
}

// CDN never changes, so it is safe for concurrent use.
type CDN struct {
	// Replicas holds all its blocks.
	Replicas []geo.Block

	spec    Spec
	plan    geo.Plan
	roll    dice.Roll
	nearest [geo.Places][]site // for each place, in the order of their distance from it
}

type site struct {
	place  geo.Place
	blocks []geo.Block
}

// Deploy builds a CDN in blocks of the plan that are not yet taken, and takes them.
func Deploy(spec Spec, plan geo.Plan, taken map[geo.Block]bool, roll dice.Roll) *CDN {
	c, draw := &CDN{spec: spec, plan: plan, roll: roll}, roll.Stream()
	weights := make([]float64, geo.Places)
	for i := range weights {
		weights[i] = 1
		if i < geo.Hubs {
			weights[i] = hubWeight
		}
	}
	sites := make([]site, spec.Sites)
	for i := range sites {
		s := &sites[i]
		s.place = geo.Place(draw.Weighted(weights))
		weights[s.place] = 0
		for range 1 + draw.IntN(spec.Blocks) {
			s.blocks = append(s.blocks, plan.Take(s.place, taken, draw))
		}
		c.Replicas = append(c.Replicas, s.blocks...)
	}
	for from := range c.nearest {
		c.nearest[from] = geo.ByDistance(geo.Place(from), sites, func(s site) geo.Place { return s.place })
	}
	return c
}

// Map returns the replicas for a client. They are the same for all within the
// scope, as RFC 7871 section 7.2.1 asks. Only a scope of 0 overlaps others.
func (c *CDN) Map(client geo.Block) (replicas []geo.Block, scope int) {
	roll := c.roll.About("scope").And(int(client.Within(c.spec.Broadest)))
	if roll.Chance(c.spec.Unmapped) {
		return c.Fallback(), 0
	}
	scope = c.spec.Broadest + roll.And(0).Below(c.spec.Narrowest-c.spec.Broadest+1)

	draw := c.roll.About("map").And(int(client.Within(scope))).Stream()
	believed, _ := c.plan.Place(client)
	if draw.Chance(c.spec.Lost) {
		believed = geo.Place(draw.IntN(geo.Places))
	}
	for range c.spec.Picks {
		sites := c.nearest[believed]
		for len(sites) > 1 && draw.Chance(c.spec.Spill) {
			sites = sites[1:]
		}
		replicas = append(replicas, sites[0].blocks[draw.IntN(len(sites[0].blocks))])
	}
	return replicas, scope
}

// Fallback returns the replica for a client that is not mapped.
func (c *CDN) Fallback() []geo.Block { return c.Replicas[:1] }
