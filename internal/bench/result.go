package bench

import (
	"cmp"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/activedns/activedns/internal/stats"
)

// Result is a finished comparison, and the JSON of the command.
type Result struct {
	Simulated bool `json:"simulated"`
	Names     struct {
		Given    int `json:"given"`
		Asked    int `json:"asked"` // fewer after an interruption
		Compared int `json:"compared"`
		LeftOut  int `json:"left_out"`
	} `json:"names"`
	Resolvers []Resolver `json:"resolvers"`
	Failed    []Failure  `json:"failed"`
	LeftOut   []LeftOut  `json:"left_out"`
	// Addresses counts those of the compared names, by how the RTT was taken.
	Addresses struct {
		Ping    int `json:"ping"`
		TCP     int `json:"tcp"`
		Refused int `json:"tcp_refused"`
	} `json:"addresses"`

	labels   []string // of all resolvers, failed ones included
	trials   []*trial
	compared []*trial
}

// Resolver is the figures of one resolver: those of the cold queries, and beside
// them those of the warm ones.
type Resolver struct {
	Name    string `json:"name"`
	Address string `json:"address"`
	Figures
	Warm Figures `json:"warm"`

	index int // among the answers of a trial
}

// Figures describes one pass. The times are over the compared names, and the
// counts over all names.
type Figures struct {
	ServiceRTT Metric `json:"service_rtt_ms"`
	QueryTime  Metric `json:"query_time_ms"`
	Total      Metric `json:"total_ms"`

	Checked     int     `json:"checked"`
	Broken      int     `json:"broken"`
	BrokenShare float64 `json:"broken_share"`
	Odd         int     `json:"odd"`
}

// Metric is one time, in milliseconds.
type Metric struct {
	stats.Summary
	AvgCI Interval `json:"avg_ci95"`
	// Diff is the mean less that of the first resolver.
	Diff   float64  `json:"diff"`
	DiffCI Interval `json:"diff_ci95"`
}

// Failure is a resolver that is not compared.
type Failure struct {
	Name    string `json:"name"`
	Address string `json:"address"`
	Error   string `json:"error"`
}

// LeftOut is the names that are not compared for one reason.
type LeftOut struct {
	Reason string `json:"reason"`
	// Resolver is the first that gave the reason, or empty if all did.
	Resolver string `json:"resolver"`
	Names    int    `json:"names"`
	Example  string `json:"example"`
}

// A timing picks one time out of an answer.
type timing func(answer) time.Duration

func serviceRTT(a answer) time.Duration { return a.path.rtt }
func queryTime(a answer) time.Duration  { return a.took }
func total(a answer) time.Duration      { return a.path.rtt + a.took }

func (r *run) summarise(trials []*trial) *Result {
	result := &Result{Simulated: r.Simulated, Resolvers: []Resolver{}, Failed: []Failure{}, LeftOut: []LeftOut{}, trials: trials}
	for i, from := range r.resolvers {
		result.labels = append(result.labels, from.Label)
		if why := from.unfit(trials, i); why != "" {
			result.Failed = append(result.Failed, Failure{from.Label, from.String(), why})
		} else if len(trials) > 0 {
			result.Resolvers = append(result.Resolvers, Resolver{Name: from.Label, Address: from.String(), index: i})
		}
	}
	result.sift()
	result.Names.Given, result.Names.Asked = len(r.Names), len(trials)
	result.Names.Compared, result.Names.LeftOut = len(result.compared), len(trials)-len(result.compared)
	result.countAddresses()
	for i := range result.Resolvers {
		one := &result.Resolvers[i]
		one.Figures, one.Warm = result.figures(*one, cold), result.figures(*one, warm)
	}
	return result
}

// lackOf returns why the answers of resolver i cannot be compared, or nothing.
func (t *trial) lackOf(i int) lack { return cmp.Or(t.answers[i][cold].lack, t.answers[i][warm].lack) }

// unfit says why a resolver would leave the others with few names to be compared
// on, or returns "".
func (from *resolver) unfit(trials []*trial, i int) string {
	lacks := map[lack]int{}
	for _, t := range trials {
		lacks[t.lackOf(i)]++
	}
	switch failure := from.failure.Load(); {
	case len(trials) == 0:
		return ""
	case 2*lacks[noReply] > len(trials) && failure != nil:
		return fmt.Sprintf("no reply for %d of %d names: %v", lacks[noReply], len(trials), *failure)
	case lacks[""] > 0:
		return ""
	}
	commonest := slices.MaxFunc(slices.Sorted(maps.Keys(lacks)), func(a, b lack) int { return lacks[a] - lacks[b] })
	return fmt.Sprintf("no answer can be measured: for %d of %d names it gave %s", lacks[commonest], len(trials), lackTexts[commonest])
}

// sift keeps the names that every resolver answered in both passes, and counts
// each of the others once.
func (r *Result) sift() {
	if len(r.Resolvers) == 0 {
		return
	}
	for _, t := range r.trials {
		at := slices.IndexFunc(r.Resolvers, func(one Resolver) bool { return t.lackOf(one.index) != "" })
		if at < 0 {
			r.compared = append(r.compared, t)
			continue
		}
		why := t.lackOf(r.Resolvers[at].index)
		left := LeftOut{Reason: string(why), Example: t.name}
		if slices.ContainsFunc(r.Resolvers, func(one Resolver) bool { return t.lackOf(one.index) != why }) {
			left.Resolver = r.Resolvers[at].Name
		}
		row := slices.IndexFunc(r.LeftOut, func(l LeftOut) bool { return l.Reason == left.Reason && l.Resolver == left.Resolver })
		if row < 0 {
			row, r.LeftOut = len(r.LeftOut), append(r.LeftOut, left)
		}
		r.LeftOut[row].Names++
	}
	slices.SortStableFunc(r.LeftOut, func(a, b LeftOut) int { return b.Names - a.Names })
}

func (r *Result) countAddresses() {
	counts := map[method]*int{byPing: &r.Addresses.Ping, byHandshake: &r.Addresses.TCP, byRefusal: &r.Addresses.Refused}
	seen := map[netip.Addr]bool{}
	for _, t := range r.compared {
		for _, one := range r.Resolvers {
			for _, a := range t.answers[one.index] {
				if !seen[a.addr] {
					seen[a.addr] = true
					*counts[a.path.method]++
				}
			}
		}
	}
}

func (r *Result) figures(of Resolver, p pass) Figures {
	f := Figures{ServiceRTT: r.metric(of, p, serviceRTT), QueryTime: r.metric(of, p, queryTime), Total: r.metric(of, p, total)}
	verdicts := map[verdict]int{}
	for _, t := range r.trials {
		verdicts[t.answers[of.index][p].verdict]++
	}
	f.Checked, f.Broken, f.Odd = len(r.trials)-verdicts[unchecked], verdicts[broken], verdicts[odd]
	f.BrokenShare = stats.Share(f.Broken, f.Checked)
	return f
}

// metric takes differences name by name, which removes the spread between near
// and far sites from their interval.
func (r *Result) metric(of Resolver, p pass, time timing) Metric {
	sample, diffs := r.sample(of, p, time), r.sample(r.Resolvers[0], p, time)
	for i := range diffs {
		diffs[i] = sample[i] - diffs[i]
	}
	return Metric{Summary: stats.Summarise(sample), AvgCI: bootstrap(sample), Diff: stats.Round(stats.Mean(diffs)), DiffCI: bootstrap(diffs)}
}

// sample returns one time for each compared name, in milliseconds.
func (r *Result) sample(of Resolver, p pass, time timing) []float64 {
	sample := make([]float64, len(r.compared))
	for i, t := range r.compared {
		sample[i] = stats.Millis(time(t.answers[of.index][p]))
	}
	return sample
}
