package simnet

import (
	"cmp"
	"net/netip"
	"slices"
	"time"
)

const (
	edgesPerPoP = 6
	lossyShare  = 0.03 // of edges, which lose a quarter of their packets
	spillShare  = 0.15 // of resolvers, which a CDN sends to its second nearest PoP
)

// A fleet is hosts of one sort in several places: a CDN, the mirrors or a pool.
type fleet struct {
	domain  string
	pops    []pop         // the nearest to the campus first
	nearest [places][]pop // for each place, in the order of their distance from it
}

// A pop is a point of presence: one block of hosts in one place.
type pop struct {
	place place
	addrs [len(families)][]netip.Addr
}

// addFleet builds size hosts like model, in each family, at each of the places.
func (g *generator) addFleet(domain string, size int, model Host, at ...place) *fleet {
	f := &fleet{domain: domain}
	for _, where := range at {
		p, block := pop{place: where}, g.nextBlock()
		for _, family := range families {
			// Each network has its own route to a city, and IPv6 its own again.
			route := g.seed.about("route").and(block).and(int(family))
			for i := range size {
				spec := model
				spec.Addr = address(family, block, 1+i)
				d := g.seed.at(spec.Addr)
				spec.RTT = millis(distances[where]*(1+0.2*route.fraction()) + 0.4*d.about("rack").fraction())
				spec.Jitter = millis(0.5 + 0.15*distances[where]*route.about("jitter").fraction())
				if size > 1 && d.about("loss").chance(lossyShare) {
					spec.Loss = 0.25
				}
				g.addHost(spec).fleet = f
				p.addrs[family] = append(p.addrs[family], spec.Addr)
			}
		}
		f.pops = append(f.pops, p)
	}
	for from := range f.nearest {
		f.nearest[from] = slices.SortedFunc(slices.Values(f.pops), func(a, b pop) int {
			return cmp.Compare(place(from).distance(a.place), place(from).distance(b.place))
		})
	}
	return f
}

// A policy is how a fleet answers for one site.
type policy struct {
	dice       dice
	count      int // addresses in an answer
	dualStack  bool
	wellMapped bool
	rotation   time.Duration // how often the choice changes; zero means never
}

func (f *fleet) mapping(p policy) mapping {
	// Most mistakes are a few cities off, and some are an ocean.
	miss := p.dice.about("miss").fraction()
	campus := f.pops[2+int(miss*miss*float64(len(f.pops)-2))]
	if p.wellMapped {
		campus = f.pops[0]
	}
	return func(v view, family Family, now time.Time) []netip.Addr {
		if family == IPv6 && !p.dualStack {
			return nil
		}
		d := p.dice.and(int(v.asker))
		if p.rotation > 0 {
			d = d.and(int(now.UnixNano() / int64(p.rotation)))
		}
		chosen := campus
		if v != (view{}) {
			chosen = f.nearest[v.place][0]
			if d.about("spill").chance(spillShare) {
				chosen = f.nearest[v.place][1]
			}
		}
		addrs := chosen.addrs[family]
		count := min(p.count, len(addrs))
		first := d.below(len(addrs) - count + 1)
		return addrs[first : first+count]
	}
}

// scatter gives each asker, with every TTL, one host from each of four PoPs.
func (f *fleet) scatter(d dice, ttl time.Duration) mapping {
	return func(v view, family Family, now time.Time) []netip.Addr {
		roll := d.and(int(v.asker)).and(int(now.UnixNano() / int64(ttl)))
		addrs := make([]netip.Addr, 4)
		for i := range addrs {
			p := f.pops[(roll.below(len(f.pops))+3*i)%len(f.pops)]
			addrs[i] = pick(roll.and(i), p.addrs[family]...)
		}
		return addrs
	}
}
