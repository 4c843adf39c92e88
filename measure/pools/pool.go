package pools

import (
	"cmp"
	"maps"
	"math"
	"net/netip"
	"slices"

	"github.com/activedns/activedns/internal/stats"
)

// pool is an initiator and the addresses that sent its second queries. That x
// uses y says nothing of whom y uses, so y has a pool of its own.
type pool struct {
	Initiator netip.Addr `json:"initiator"`
	Resolvers []string   `json:"resolvers"` // whose probes it began
	Pairs     int        `json:"pairs"`
	Class     Class      `json:"class"`
	PValue    *float64   `json:"p_value,omitempty"`
	OwnShare  float64    `json:"own_share"`
	Pattern   string     `json:"pattern,omitempty"`
	Prefix    *prefixes  `json:"prefix_length,omitempty"`
	ASes      []uint32   `json:"ases"`
	Distance  *distances `json:"distance_km,omitempty"`
	// Members begins with the initiator. The most used of the rest follows.
	Members []member `json:"members"`
}

type member struct {
	Address netip.Addr `json:"address"`
	Pairs   int        `json:"pairs"`
	Place
}

// prefixes are over the members of the initiator's family.
type prefixes struct {
	Covering int     `json:"covering"`
	Weighted float64 `json:"weighted"`
}

// distances are from the initiator to the other members that have a position.
type distances struct {
	Min      float64 `json:"min"`
	Max      float64 `json:"max"`
	Weighted float64 `json:"weighted"`
}

// initiator gathers the pairs that one address began.
type initiator struct {
	seconds   map[netip.Addr]int
	resolvers map[string]bool
}

// newPool returns false for an initiator that used no address but its own.
func newPool(addr netip.Addr, in initiator, places map[netip.Addr]Place) (pool, bool) {
	p := pool{Initiator: addr, Resolvers: slices.Sorted(maps.Keys(in.resolvers))}
	p.Members = []member{{addr, in.seconds[addr], places[addr]}}
	for second, pairs := range in.seconds {
		p.Pairs += pairs
		if second != addr {
			p.Members = append(p.Members, member{second, pairs, places[second]})
		}
	}
	slices.SortFunc(p.Members[1:], func(a, b member) int { return cmp.Or(b.Pairs-a.Pairs, a.Address.Compare(b.Address)) })
	p.ASes = []uint32{}
	for _, m := range p.Members {
		if m.AS != 0 {
			p.ASes = append(p.ASes, m.AS)
		}
	}
	slices.Sort(p.ASes)
	p.ASes = slices.Compact(p.ASes)
	if least, _, mean, ok := p.spread(commonBits); ok {
		p.Prefix = &prefixes{int(least), mean}
	}
	if least, most, mean, ok := p.spread(kilometres); ok {
		p.Distance = &distances{least, most, mean}
	}
	return p, len(p.Members) > 1
}

// spread sums up a measure between the initiator and each other member for
// which there is one. The mean is weighted by pairs.
func (p *pool) spread(between func(a, b member) (float64, bool)) (least, most, mean float64, ok bool) {
	least, pairs := math.Inf(1), 0
	for _, m := range p.Members[1:] {
		if x, ok := between(p.Members[0], m); ok {
			least, most, mean, pairs = min(least, x), max(most, x), mean+x*float64(m.Pairs), pairs+m.Pairs
		}
	}
	return stats.Round(least), stats.Round(most), stats.Round(mean / float64(pairs)), pairs > 0
}

func commonBits(a, b member) (float64, bool) {
	for bits := a.Address.BitLen(); bits >= 0; bits-- {
		if netip.PrefixFrom(a.Address, bits).Contains(b.Address) {
			return float64(bits), true
		}
	}
	return 0, false
}

// kilometres is the great-circle distance, by the haversine formula.
func kilometres(a, b member) (float64, bool) {
	if a.Position == nil || b.Position == nil {
		return 0, false
	}
	const earthRadius, radian = 6371.0, math.Pi / 180
	haversine := func(degrees float64) float64 { return (1 - math.Cos(degrees*radian)) / 2 }
	from, to := a.Position, b.Position
	h := haversine(to.Latitude-from.Latitude) +
		math.Cos(from.Latitude*radian)*math.Cos(to.Latitude*radian)*haversine(to.Longitude-from.Longitude)
	return 2 * earthRadius * math.Asin(math.Sqrt(min(max(h, 0), 1))), true
}
