package worker

import (
	"cmp"
	"context"
	"errors"
	"math"
	"net/netip"
	"slices"
	"time"

	"github.com/activedns/activedns/internal/probe"
	"github.com/activedns/activedns/table"
)

const (
	// There are enough proofs with a full answer and a spare, or with a best
	// address and a fallback once the rest are too slow to share its turns.
	mostProofs  = 5
	leastProofs = 2
	// freshProof is the age up to which a Recheck does not repeat a proof.
	freshProof = 5 * time.Minute
)

// proving is one pass down the ranking of a record.
type proving struct {
	*job
	began    time.Time
	limit    time.Duration // the cost beyond which an address is of no use
	needed   map[netip.Addr]bool
	verdicts map[netip.Addr]verdict
}

// prove goes down the ranking until there are enough proofs.
func (j *job) prove(ctx context.Context) (bool, error) {
	before := j.record
	p := proving{job: j, began: j.cfg.Now(), limit: j.slowestUseful(), needed: map[netip.Addr]bool{}, verdicts: map[netip.Addr]verdict{}}
	p.proveAddrs(ctx)
	p.proveSets(ctx)
	if ctx.Err() != nil {
		return false, ctx.Err()
	}

	return true, j.update(func(record *table.Record) {
		if !record.Embargo.Equal(before.Embargo) {
			return // the site has moved since its reference was taken
		}
		if trial := j.tried(record.Reference.Addr); trial != nil && j.replies(trial) {
			record.Reference.Timing = trial.Timing
		}
		for i := range record.Candidates {
			c := &record.Candidates[i]
			switch v, tested := p.verdicts[c.Addr]; {
			case j.evictedMeanwhile(c):
			case !p.needed[c.Addr] && c.Proof.State == table.Proven:
				c.Proof = table.Proof{} // so that nothing is served on a proof that is not being renewed
			case tested:
				j.apply(record, c, v)
			case c.OnProbation(p.began):
				c.Probation.Good = time.Time{}
			}
		}
		record.RankBy(j.cost)
	})
}

func (p *proving) proveAddrs(ctx context.Context) {
	var proven []time.Duration
	for _, c := range p.ranking() {
		cost := p.cost(c)
		if (enough(proven, cost) || cost > p.limit) && c.Addr != p.record.Lead && !slices.Contains(p.record.Afar, c.Addr) && p.tried(c.Addr) == nil {
			continue
		}
		if p.passes(ctx, c) {
			proven = append(proven, cost)
		}
	}
}

// proveSets goes down the signed sets, of which each address must pass. Those that
// failed before are in their places, since they may have been mended.
func (p *proving) proveSets(ctx context.Context) {
	costOf := func(set table.SignedSet) time.Duration {
		cost, _ := p.record.SetCost(&set, p.cost)
		return cost
	}
	sets := slices.SortedStableFunc(slices.Values(p.record.Sets), func(a, b table.SignedSet) int { return cmp.Compare(costOf(a), costOf(b)) })
	proven := 0
	for i := range sets {
		set := &sets[i]
		cost, measured := p.record.SetCost(set, p.cost)
		wanted := proven < leastProofs && cost <= p.limit || slices.Contains(set.Addrs, p.record.Lead)
		fails := func(addr netip.Addr) bool {
			c := p.record.Candidate(addr)
			return !p.servable(c) || !p.passes(ctx, c)
		}
		if measured && wanted && p.record.Fits(set, p.record.Owner) && !slices.ContainsFunc(set.Addrs, fails) {
			proven++
		}
	}
}

// passes reports whether an address will be proved as it is ranked.
func (p *proving) passes(ctx context.Context, c *table.Candidate) bool {
	p.needed[c.Addr] = true
	if !p.whole && !p.newReference && c.Proof.Holds(p.began) && p.began.Sub(c.Proof.At) < freshProof && p.tried(c.Addr) == nil {
		return !c.Score.Lossy()
	}
	v := p.judge(ctx, c)
	p.verdicts[c.Addr] = v
	return v.err == nil && v.rtt == 0 && !c.Score.Lossy() && !c.OnProbation(p.began)
}

func (j *job) evictedMeanwhile(c *table.Candidate) bool {
	was := j.first.Candidate(c.Addr)
	struck := c.Probation.Struck.After(j.first.Checked)
	return c.Proof.State != table.Proven && (struck || was != nil && was.Proof.State == table.Proven)
}

func enough(proven []time.Duration, next time.Duration) bool {
	if len(proven) < leastProofs {
		return false
	}
	return len(proven) >= mostProofs || next > proven[0]+max(proven[0]/10, time.Millisecond)
}

// ranking returns the candidates that could be served by themselves. It includes
// those that failed before, since they may have been mended.
func (j *job) ranking() []*table.Candidate {
	var ranking []*table.Candidate
	for i := range j.record.Candidates {
		c := &j.record.Candidates[i]
		if j.servable(c) && c.Score.Reached() && (!j.record.Owner.Signed || j.record.Owner.Has(c.Addr)) {
			ranking = append(ranking, c)
		}
	}
	slices.SortStableFunc(ranking, func(a, b *table.Candidate) int { return cmp.Compare(j.cost(a), j.cost(b)) })
	return ranking
}

// slowestUseful returns the cost of the owner's slowest address. Anything that
// works is useful while one of them does not.
func (j *job) slowestUseful() time.Duration {
	var slowest time.Duration
	for i := range j.record.Candidates {
		c := &j.record.Candidates[i]
		if !j.record.Owner.Has(c.Addr) && !slices.Contains(j.record.Afar, c.Addr) {
			continue
		}
		trial := j.tried(c.Addr)
		if c.Score.Method == table.Silent || trial != nil && probe.Absent(trial.Err) || trial == nil && c.Proof.State == table.Down {
			return math.MaxInt64
		}
		slowest = max(slowest, c.Score.Cost())
	}
	return slowest
}

func (j *job) apply(record *table.Record, c *table.Candidate, v verdict) {
	now := j.cfg.Now()
	c.Score.RTT, c.Score.Stale = max(c.Score.RTT, v.rtt), c.Score.Stale || v.blurred
	switch {
	case v.err == nil:
		j.pass(c, v.expires)
	case errors.Is(v.err, probe.ErrUnsent):
	case probe.Absent(v.err) && c.Proof.State == table.Proven:
		j.doubt(record, c)
	case v.blurred && c.Proof.State == table.Unproven:
		c.Proof.Detail = "this host was too busy to prove it, and will try again: " + v.err.Error()
	default:
		reason, was := table.ProofFailed, c.Proof
		if probe.Absent(v.err) {
			reason = table.Unreachable
		}
		record.Evict(c, reason, v.err.Error(), now)
		if was.State == c.Proof.State {
			c.Proof.At = was.At // when it began to fail, which spaces the retries
		}
		if c.Probation.Recent(now) {
			c.Probation.Good = time.Time{}
		}
	}
}

func (j *job) pass(c *table.Candidate, expires time.Time) {
	now := j.cfg.Now()
	if c.Probation.Recent(now) && c.Probation.Good.IsZero() {
		c.Probation.Good = now
	}
	if c.OnProbation(now) {
		c.Proof.Detail = "it has gone bad before, and must stay good for " + c.Probation.Hold().String()
		return
	}
	c.Proof = table.Proof{State: table.Proven, At: now, Until: now.Add(j.cfg.ProofLife)}
	// A certificate that is not valid anyway has no end that matters.
	if j.record.Reference.Basis == table.ByCertificate && !expires.IsZero() && expires.Before(c.Proof.Until) {
		c.Proof.Until = expires
	}
}
