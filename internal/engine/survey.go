package engine

import (
	"cmp"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/selector"
	"github.com/activedns/activedns/table"
)

// Gain is what steering is worth. Its JSON is that of the admin API.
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
	Resolver
	Winning int `json:"winning"`      // addresses being served that it returned
	Only    int `json:"only_winning"` // of those, the ones that for some name no other source returned
}

type survey struct {
	gain          Gain
	winning, only map[string]int
}

type surveyCache struct {
	mu    sync.Mutex
	last  survey
	until time.Time
}

// survey passes over the table, and rests as the census does.
func (e *Engine) survey() survey {
	e.surveyed.mu.Lock()
	defer e.surveyed.mu.Unlock()
	began := time.Now()
	if began.Before(e.surveyed.until) {
		return e.surveyed.last
	}
	type supplied struct {
		source string
		addr   netip.Addr
	}
	var without, with []time.Duration
	alone := map[supplied]bool{}
	for record := range e.table.All() {
		d := e.Steering.Decide(record)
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
	s := survey{Gain{Records: len(with), Without: percentiles(without), With: percentiles(with)}, map[string]int{}, map[string]int{}}
	for by, only := range alone {
		s.winning[by.source]++
		if only {
			s.only[by.source]++
		}
	}
	e.surveyed.last, e.surveyed.until = s, time.Now().Add(time.Since(began)*censusRest)
	return s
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
func (e *Engine) Gain() Gain {
	gain, saved := e.survey().gain, 0.0
	for _, u := range e.Steering.InUse() {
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

// Supplies reports on each public resolver.
func (e *Engine) Supplies() []Supply {
	s, supplies := e.survey(), []Supply{}
	for _, r := range e.Status().Resolvers {
		supplies = append(supplies, Supply{r, s.winning[r.Name], s.only[r.Name]})
	}
	return supplies
}

// Found is the result of a search. Its JSON is that of the admin API.
type Found struct {
	Total int       `json:"total"`
	Names []Summary `json:"names"` // the most asked first
}

// Summary tells of a name by its A record, or by its AAAA if only that is steered.
type Summary struct {
	Name      string       `json:"name"`
	Type      string       `json:"type"`
	Queries   uint64       `json:"queries"` // since it came into use
	Steered   bool         `json:"steered"`
	Paused    bool         `json:"paused"`
	Reason    string       `json:"reason"`
	Answer    []netip.Addr `json:"answer"`
	OwnerRTT  Millis       `json:"owner_rtt_ms,omitempty"`
	ServedRTT Millis       `json:"served_rtt_ms,omitempty"`
}

// Search finds the names that contain some text. A limit of zero is none.
func (e *Engine) Search(text string, limit int) Found {
	queries := map[string]uint64{}
	for _, key := range e.table.Keys() {
		if strings.Contains(key.Name, text) {
			queries[key.Name] = 0
		}
	}
	for _, u := range e.Steering.InUse() {
		if _, found := queries[u.Key.Name]; found {
			queries[u.Key.Name] += u.Queries
		}
	}
	ranked := make([]Summary, 0, len(queries))
	for name, n := range queries {
		ranked = append(ranked, Summary{Name: name, Queries: n})
	}
	slices.SortFunc(ranked, func(a, b Summary) int { return cmp.Or(cmp.Compare(b.Queries, a.Queries), cmp.Compare(a.Name, b.Name)) })
	found := Found{Total: len(ranked), Names: ranked[:min(len(ranked), cmp.Or(limit, len(ranked)))]}
	for i := range found.Names {
		e.summarize(&found.Names[i])
	}
	return found
}

func (e *Engine) summarize(s *Summary) {
	s.Paused = e.orders.restraints.Load().Pauses(s.Name)
	for _, key := range table.KeysOf(s.Name) {
		record := e.table.Get(key)
		if record == nil {
			continue
		}
		owner := e.Steering.LatestOwner(record)
		if d := selector.Select(record, owner, e.Steering.Conditions(key.Family)); s.Type == "" || d.Steered() && !s.Steered {
			s.Type, s.Steered, s.Reason = dns.TypeToString[key.Family.Type()], d.Steered(), string(d.Reason)
			s.Answer, s.OwnerRTT, s.ServedRTT = d.Addrs, millis(d.OwnerRTT), millis(d.RTT)
			if !d.Steered() {
				s.Answer = append([]netip.Addr{}, owner.Addrs...)
			}
		}
	}
}
