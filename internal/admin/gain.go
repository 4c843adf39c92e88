package admin

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"github.com/activedns/activedns/internal/fleet"
)

// Gain is what steering is worth.
type Gain struct {
	// Records counts those whose owner's addresses have an RTT. Without and With
	// are the percentiles of their service RTTs, from 0 to 100.
	Records int      `json:"records"`
	Without []Millis `json:"without_ms"`
	With    []Millis `json:"with_ms"`
	InUse   InUse    `json:"in_use"`
}

// InUse weighs the present answers of the names in use by their queries. It goes
// by what would be answered, so it holds in shadow mode too.
type InUse struct {
	Queries uint64 `json:"queries"`
	Steered uint64 `json:"steered"`
	Saved   Millis `json:"saved_ms"` // the mean over the steered
}

// Supply is what one public resolver has contributed.
type Supply struct {
	fleet.Resolver
	Winning int `json:"winning"`      // addresses being served that it returned
	Only    int `json:"only_winning"` // of those, the ones that for some name no other source returned
}

// gains is what one pass over the table finds of both.
type gains struct {
	gain          Gain
	winning, only map[string]int
}

func (s *Site) findGains() gains {
	type supplied struct {
		source string
		addr   netip.Addr
	}
	var without, with []time.Duration
	alone := map[supplied]bool{}
	for record := range s.Table.All() {
		d := s.Steering.Decide(record)
		if d.OwnerRTT > 0 {
			without, with = append(without, d.OwnerRTT), append(with, cmp.Or(d.RTT, d.OwnerRTT))
		}
		for _, addr := range d.Addrs[:d.Rotating] {
			sources := record.Candidate(addr).Sources
			for _, source := range sources {
				alone[supplied{source, addr}] = alone[supplied{source, addr}] || len(sources) == 1
			}
		}
	}
	g := gains{Gain{Records: len(with), Without: percentiles(without), With: percentiles(with)}, map[string]int{}, map[string]int{}}
	for by, only := range alone {
		g.winning[by.source]++
		if only {
			g.only[by.source]++
		}
	}
	return g
}

func percentiles(rtts []time.Duration) []Millis {
	slices.Sort(rtts)
	points := []Millis{}
	for i := 0; i <= 100 && len(rtts) > 0; i++ {
		points = append(points, millis(rtts[(i*(len(rtts)-1)+50)/100]))
	}
	return points
}

// Gain reports what steering is worth.
func (s *Site) Gain() Gain {
	gain, saved := s.gains.get(writeTimeout, s.findGains).gain, 0.0
	for _, u := range s.Steering.InUse() {
		queries, plan := u.Queries, u.Plan
		gain.InUse.Queries += queries
		if plan != nil && plan.Steered() {
			gain.InUse.Steered += queries
			saved += float64(queries) * float64(max(plan.OwnerRTT-plan.RTT, 0))
		}
	}
	gain.InUse.Saved = millis(time.Duration(saved / float64(max(gain.InUse.Steered, 1))))
	return gain
}

// Resolvers is the reply of GET /api/resolvers.
type Resolvers struct {
	Resolvers []Supply `json:"resolvers"`
	Discovery *Supply  `json:"discovery,omitempty"` // nil while that is off
}

// Resolvers reports on each source of addresses.
func (s *Site) Resolvers() Resolvers {
	g, work, reply := s.gains.get(writeTimeout, s.findGains), s.Fleet.Work(), Resolvers{Resolvers: []Supply{}}
	for _, r := range work.Resolvers {
		reply.Resolvers = append(reply.Resolvers, Supply{r, g.winning[r.Name], g.only[r.Name]})
	}
	if r := work.Discovery; r != nil {
		reply.Discovery = &Supply{*r, g.winning[r.Name], g.only[r.Name]}
	}
	return reply
}
