package study

import (
	"context"
	"slices"

	"github.com/activedns/activedns/internal/stats"
	"github.com/activedns/activedns/measure/distance"
)

// exampleHosts is the size of the ranking that is shown.
const exampleHosts = 10

// Size says how much to measure.
type Size struct {
	Worlds  int // with the seeds 1, 2 and so on
	Origins int // in each, of the testbed's 60 hosts
	Rounds  int // the limit of a chain, in each direction
}

// Result is one ranking as the command gives it, and the study's figures.
type Result struct {
	Simulated bool `json:"simulated"`
	*distance.Result
	// Truth has an entry for each host of the ranking, in the same order.
	Truth  []Truth   `json:"truth"`
	Study  Figures   `json:"study"` // of all worlds together
	Worlds []Figures `json:"worlds"`

	originCity string
	all        sample
}

// Truth is what the method cannot see of a host.
type Truth struct {
	Host string  `json:"host"`
	City string  `json:"city"`
	RTT  float64 `json:"rtt_ms"`
}

// Figures measure what the paper's do. Each share of chains or pairs is that of
// the median origin, and pairs are those over 100 ms apart.
type Figures struct {
	Seed    int `json:"seed,omitempty"`
	Origins int `json:"origins"`
	// These have a new graph for each chain.
	Completed       float64 `json:"completed"`
	Ordered         float64 `json:"ordered"`
	QueriesUncached float64 `json:"queries_uncached"` // the median of completed chains
	// These have one graph for all the chains of an origin.
	CompletedCached float64 `json:"completed_cached"`
	OrderedCached   float64 `json:"ordered_cached"`
	// These are of chains 4,001 to 5,000 on one graph: their median, and the
	// share that needs only one query for each provider.
	QueriesCached float64 `json:"queries_cached"`
	AtMinimum     float64 `json:"at_minimum"`
}

// sample holds the raw results of one world or more.
type sample struct {
	trials    []trial
	warmings  [][]float64
	providers int
}

// Run returns what it has so far if ctx ends.
func Run(ctx context.Context, size Size, progress func(done, total int)) (*Result, error) {
	r := &Result{Simulated: true, Truth: []Truth{}, Worlds: []Figures{}}
	if err := r.example(context.WithoutCancel(ctx), newLab(1, size.Rounds)); err != nil {
		return nil, err
	}
	steps, done := size.Worlds*(size.Origins+1), 0
	step := func() {
		done++
		progress(done, steps)
	}
	for seed := 1; seed <= size.Worlds; seed++ {
		world, err := newLab(uint64(seed), size.Rounds).sample(ctx, size.Origins, step)
		if ctx.Err() != nil {
			break
		} else if err != nil {
			return nil, err
		}
		figures := world.figures()
		figures.Seed = seed
		r.Worlds = append(r.Worlds, figures)
		r.all = sample{append(r.all.trials, world.trials...), append(r.all.warmings, world.warmings...), world.providers}
	}
	r.Study = r.all.figures()
	return r, nil
}

func (r *Result) example(ctx context.Context, l *lab) (err error) {
	origin := l.testbed[0]
	r.Result, err = l.rank(ctx, origin, l.testbed[1:1+exampleHosts]...)
	if err != nil {
		return err
	}
	r.originCity = l.world.Place(origin).String()
	for _, host := range r.Hosts {
		r.Truth = append(r.Truth, Truth{host.Host, l.world.Place(host.Address).String(), stats.Millis(l.world.RTT(origin, host.Address))})
	}
	return nil
}

func (l *lab) sample(ctx context.Context, origins int, step func()) (sample, error) {
	s := sample{providers: len(l.config.Providers)}
	for number := range origins {
		t, err := l.try(ctx, number)
		if err != nil {
			return s, err
		}
		s.trials = append(s.trials, t)
		step()
	}
	warming, err := l.warm(ctx)
	s.warmings = [][]float64{warming}
	step()
	return s, err
}

func (s sample) figures() Figures {
	median := func(sample []float64) float64 { return stats.Round(stats.Median(sample)) }
	var last []float64
	for _, warming := range s.warmings {
		last = append(last, warming[len(warming)-batchSize:]...)
	}
	least := slices.DeleteFunc(slices.Clone(last), func(queries float64) bool { return queries > float64(s.providers) })
	return Figures{
		Origins:         len(s.trials),
		Completed:       median(s.completed(apart)),
		Ordered:         median(s.ordered(apart, widest)),
		QueriesUncached: median(s.queries()),
		CompletedCached: median(s.completed(together)),
		OrderedCached:   median(s.ordered(together, widest)),
		QueriesCached:   median(last),
		AtMinimum:       stats.Round(stats.Share(len(least), len(last))),
	}
}

func apart(t trial) score    { return t.apart }
func together(t trial) score { return t.together }

func (s sample) completed(way func(trial) score) (shares []float64) {
	for _, t := range s.trials {
		shares = append(shares, way(t).completed)
	}
	return shares
}

// ordered leaves out an origin that has no pair beyond the gap.
func (s sample) ordered(way func(trial) score, gap int) (shares []float64) {
	for _, t := range s.trials {
		if score := way(t); score.pairs[gap] > 0 {
			shares = append(shares, stats.Share(score.right[gap], score.pairs[gap]))
		}
	}
	return shares
}

func (s sample) queries() (counts []float64) {
	for _, t := range s.trials {
		for _, chain := range t.chains {
			if chain.Completed {
				counts = append(counts, float64(chain.Queries))
			}
		}
	}
	return counts
}
