package pools

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/activedns/activedns/internal/stats"
	"github.com/activedns/activedns/internal/subnet"
)

const (
	// sameAbove is the overlap from which two resolvers are one vantage. Sharing
	// a site gives nearly 1, and off-loading to another's gives far less.
	sameAbove = 0.75
	// notedAbove is the least overlap worth reporting.
	notedAbove = 0.01
	// minSeen probes must reach the server before a resolver is given a vantage.
	minSeen = 20
)

// resolver is one of those probed, with the addresses that stood behind it.
type resolver struct {
	Name     string `json:"name"`
	Address  string `json:"address"`
	Sent     int    `json:"sent"`
	Answered int    `json:"answered"`
	Error    string `json:"error,omitempty"`
	Seen     int    `json:"seen"` // probes that reached the server
	Pairs    int    `json:"pairs"`
	// Vantage is a place in Result.Vantages, from 1; or 0 if too little was seen.
	Vantage      int  `json:"vantage"`
	ClientSubnet bool `json:"client_subnet"`
	Addresses    int  `json:"addresses"`
	// Place is that of its busiest address.
	Place
	Networks []network `json:"networks"` // the busiest first

	queries map[netip.Addr]int
	shares  map[netip.Prefix]float64
}

type network struct {
	Prefix netip.Prefix `json:"prefix"`
	Share  float64      `json:"share"` // of the resolver's queries
}

// overlap is the share of their queries that two resolvers send from the same networks.
type overlap struct {
	Resolvers [2]string `json:"resolvers"`
	Share     float64   `json:"share"`
}

// saw needs no pair: an ambiguous query still shows where the resolver is.
func (r *resolver) saw(res resolution) {
	r.Seen++
	for _, q := range []query{res.first, res.second} {
		if q.From.IsValid() {
			r.queries[q.From]++
			r.ClientSubnet = r.ClientSubnet || q.ECS
		}
	}
}

func (r *resolver) sumUp(places map[netip.Addr]Place) {
	var busiest netip.Addr
	counts, total := map[netip.Prefix]int{}, 0
	for addr, n := range r.queries {
		counts[subnet.Of(addr)] += n
		total += n
		if cmp.Or(n-r.queries[busiest], busiest.Compare(addr)) > 0 {
			busiest = addr
		}
	}
	r.Addresses, r.Place = len(r.queries), places[busiest]
	r.Networks, r.shares = []network{}, map[netip.Prefix]float64{}
	for prefix, n := range counts {
		r.shares[prefix] = stats.Share(n, total)
		r.Networks = append(r.Networks, network{prefix, stats.Round(r.shares[prefix])})
	}
	slices.SortFunc(r.Networks, func(a, b network) int {
		return cmp.Or(counts[b.Prefix]-counts[a.Prefix], a.Prefix.Compare(b.Prefix))
	})
}

func (r *resolver) overlap(other *resolver) float64 {
	sum := 0.0
	for _, n := range r.Networks {
		sum += min(r.shares[n.Prefix], other.shares[n.Prefix])
	}
	return stats.Round(sum)
}

// findVantages puts a resolver in a group only if it is the same as every one
// there, so that a resolver between two others does not join them.
func findVantages(resolvers []*resolver) (vantages [][]string, overlaps []overlap) {
	vantages, overlaps = [][]string{}, []overlap{}
	var placed []*resolver
	for _, r := range resolvers {
		if r.Seen < minSeen || len(r.Networks) == 0 {
			continue
		}
		apart := make([]bool, len(vantages)+1)
		for _, other := range placed {
			share := r.overlap(other)
			if share < sameAbove {
				apart[other.Vantage-1] = true
			}
			if share >= notedAbove {
				overlaps = append(overlaps, overlap{[2]string{other.Name, r.Name}, share})
			}
		}
		r.Vantage = slices.Index(apart, false) + 1
		if r.Vantage > len(vantages) {
			vantages = append(vantages, nil)
		}
		vantages[r.Vantage-1] = append(vantages[r.Vantage-1], r.Name)
		placed = append(placed, r)
	}
	slices.SortStableFunc(overlaps, func(a, b overlap) int { return cmp.Compare(b.Share, a.Share) })
	return vantages, overlaps
}
