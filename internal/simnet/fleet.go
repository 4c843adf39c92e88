package simnet

import (
	"net/netip"
	"time"

	"github.com/activedns/activedns/internal/simnet/dice"
	"github.com/activedns/activedns/internal/simnet/geo"
	"github.com/activedns/activedns/internal/subnet"
)

const (
	edgesPerPoP = 6
	lossyShare  = 0.03 // of edges, which lose a quarter of their packets
	spillShare  = 0.15 // of resolvers, which a CDN sends to its second nearest PoP
)

// A fleet is hosts of one sort in several places: a CDN, the mirrors or a pool.
type fleet struct {
	domain  string
	pops    []pop           // the nearest to the campus first
	nearest [geo.Hubs][]pop // for each place, in the order of their distance from it
}

// A pop is a point of presence: one block of hosts in one place.
type pop struct {
	place geo.Place
	addrs [len(families)][]netip.Addr
}

// addFleet builds size hosts like model, in each family, at each of the places.
func (g *generator) addFleet(domain string, size int, model Host, at ...geo.Place) *fleet {
	f := &fleet{domain: domain}
	for _, where := range at {
		p, block := pop{place: where}, g.nextBlock()
		for _, family := range families {
			// Each network has its own route to a city, and IPv6 its own again.
			route := g.seed.About("route").And(int(block - geo.Benchmarks)).And(int(family))
			for i := range size {
				spec := model
				spec.Addr = address(family, block, 1+i)
				d := g.seed.At(spec.Addr)
				spec.RTT = geo.RTT(where.Away(), 0.2*route.Fraction(), 0.4*d.About("rack").Fraction())
				spec.Jitter = geo.RTT(0.15*where.Away()*route.About("jitter").Fraction(), 0, 0.5)
				if size > 1 && d.About("loss").Chance(lossyShare) {
					spec.Loss = 0.25
				}
				g.addHost(spec).fleet, g.places[subnet.Of(spec.Addr)] = f, where
				p.addrs[family] = append(p.addrs[family], spec.Addr)
			}
		}
		f.pops = append(f.pops, p)
	}
	for from := range f.nearest {
		f.nearest[from] = geo.ByDistance(geo.Place(from), f.pops, func(p pop) geo.Place { return p.place })
	}
	return f
}

// A policy is how a fleet answers for one site.
type policy struct {
	roll       dice.Roll
	count      int // addresses in an answer
	dualStack  bool
	wellMapped bool
	rotation   time.Duration // how often the choice changes; zero means never
}

func (f *fleet) mapping(p policy) mapping {
	// Most mistakes are a few cities off, and some are an ocean.
	miss := p.roll.About("miss").Fraction()
	campus := f.pops[2+int(miss*miss*float64(len(f.pops)-2))]
	if p.wellMapped {
		campus = f.pops[0]
	}
	return func(v view, family Family, now time.Time) []netip.Addr {
		if family == IPv6 && !p.dualStack {
			return nil
		}
		d := p.roll.And(int(v.asker))
		if p.rotation > 0 {
			d = d.And(int(now.UnixNano() / int64(p.rotation)))
		}
		chosen := campus
		if v != (view{}) {
			chosen = f.nearest[v.place][0]
			if v.asker != fromEdge && d.About("spill").Chance(spillShare) {
				chosen = f.nearest[v.place][1]
			}
		}
		addrs := chosen.addrs[family]
		count := min(p.count, len(addrs))
		first := d.Below(len(addrs) - count + 1)
		return addrs[first : first+count]
	}
}

// scatter gives each asker, with every TTL, one host from each of four PoPs.
func (f *fleet) scatter(d dice.Roll, ttl time.Duration) mapping {
	return func(v view, family Family, now time.Time) []netip.Addr {
		roll := d.And(int(v.asker)).And(int(now.UnixNano() / int64(ttl)))
		addrs := make([]netip.Addr, 4)
		for i := range addrs {
			p := f.pops[(roll.Below(len(f.pops))+3*i)%len(f.pops)]
			addrs[i] = dice.Pick(roll.And(i), p.addrs[family]...)
		}
		return addrs
	}
}
