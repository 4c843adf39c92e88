package cdn

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/activedns/activedns/internal/probe"
	"github.com/activedns/activedns/internal/stats"
)

const (
	// repeats is the number of DNS times, and of handshakes, behind each median.
	repeats = 3
	// gap is the least time between a site's queries to one resolver. By then the
	// TTL of a record that the last one fetched is clearly below a fresh one's.
	gap = 2 * time.Second
	// maxBatch is how many sites share one gap. A batch must be over well within
	// the shortest common TTL, which is 20 s.
	maxBatch = 20
	// maxSilence is how many queries in a row a resolver may ignore before the
	// rest of the batch is failed unasked.
	maxSilence = 5
)

// trial is one site in one family, through every resolver.
type trial struct {
	*site
	family family
	sets   []*set // in the order of the resolvers
}

// set is what one resolver gave in one trial.
type set struct {
	prewarm    []answer // one, unless it was lost
	timed      []answer // those that followed it
	handshakes []float64
	lost       int // queries that gave no address
	last       time.Time
	err        error // why the set is not usable
}

func (t *set) answers() []answer { return slices.Concat(t.prewarm, t.timed) }

func (t *set) edge() netip.Addr { return t.timed[0].addrs[0] }

// dnsTime is the median of the last three. One of the four queries may be lost:
// two of the rest still had a warm cache, and so does their median.
func (t *set) dnsTime() float64 {
	var times []float64
	for _, a := range t.answers() {
		times = append(times, stats.Millis(a.took))
	}
	return stats.Median(times[len(times)-repeats:])
}

func (t *set) mappingTime() float64 { return stats.Median(t.handshakes) }

// sample runs every trial, and then once more each set that failed. It returns
// the trials that were over when ctx ended.
func (s *survey) sample(ctx context.Context, sites []*site) []*trial {
	var trials []*trial
	for _, site := range sites {
		for _, f := range families {
			if site.has[f] {
				trials = append(trials, &trial{site, f, make([]*set, len(s.resolvers))})
			}
		}
	}
	s.pass(ctx, "timing", trials)
	trials = slices.DeleteFunc(trials, func(t *trial) bool { return slices.Contains(t.sets, nil) })
	s.pass(ctx, "filling in", slices.DeleteFunc(slices.Clone(trials), func(t *trial) bool {
		return !slices.ContainsFunc(t.sets, func(t *set) bool { return t.err != nil })
	}))
	return trials
}

// pass lets all resolvers work on one batch at a time, so that they meet the
// same network, and a slow one delays none of the others' queries.
func (s *survey) pass(ctx context.Context, stage string, trials []*trial) {
	done := 0
	for batch := range slices.Chunk(trials, min(max(int(s.Rate), 1), maxBatch)) {
		if ctx.Err() != nil {
			return
		}
		s.Progress(stage, done, len(trials))
		s.each(ctx, len(s.resolvers), func(r int) {
			s.fill(ctx, r, slices.DeleteFunc(slices.Clone(batch), func(t *trial) bool {
				return t.sets[r] != nil && t.sets[r].err == nil
			}))
		})
		done += len(batch)
	}
}

// fill gives each trial a new set from resolver r.
func (s *survey) fill(ctx context.Context, r int, trials []*trial) {
	for i, set := range s.resolve(ctx, s.resolvers[r], trials) {
		for set.err == nil && len(set.handshakes) < repeats {
			var took time.Duration
			took, set.err = s.handshake(ctx, set.edge())
			set.handshakes = append(set.handshakes, stats.Millis(took))
		}
		if ctx.Err() == nil {
			trials[i].sets[r] = set
		}
	}
}

// resolve asks for each site once to warm the cache, and then three times more.
func (s *survey) resolve(ctx context.Context, r *resolver, trials []*trial) []*set {
	sets := make([]*set, len(trials))
	for i := range sets {
		sets[i] = new(set)
	}
	silence := map[family]int{}
	for round := range 1 + repeats {
		for i, t := range trials {
			switch set := sets[i]; {
			case set.err != nil:
			case silence[t.family] >= maxSilence:
				set.err = errSilent
			default:
				if round > 0 {
					_ = s.Clock.Sleep(ctx, set.last.Add(gap).Sub(s.Clock.Now())) // the query fails too
				}
				a, err := s.ask(ctx, r, r.via[t.family], t.target, t.family)
				silence[t.family]++
				if !errors.Is(err, errSilent) {
					silence[t.family] = 0
				}
				set.last = s.Clock.Now()
				set.add(round, a, err)
			}
		}
	}
	return sets
}

func (t *set) add(round int, a answer, err error) {
	if err == nil && len(a.addrs) == 0 {
		err = errNoAddress
	}
	switch {
	case err != nil:
		t.lost++
		if t.lost > 1 {
			t.err = err
		}
	case round == 0:
		t.prewarm = append(t.prewarm, a)
	default:
		t.timed = append(t.timed, a)
	}
}

func (s *survey) handshake(ctx context.Context, edge netip.Addr) (time.Duration, error) {
	if !s.Admits(edge) {
		return 0, fmt.Errorf("it gives %s, which may not be probed", edge)
	}
	if err := s.handshakes.Wait(ctx); err != nil {
		return 0, err
	}
	took, err := s.Connect(ctx, netip.AddrPortFrom(edge, probe.HTTPSPort))
	if err != nil {
		return 0, fmt.Errorf("edge %s: %w", edge, err)
	}
	return took, nil
}
