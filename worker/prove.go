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

// prove goes down the ranking until there are enough proofs.
func (j *job) prove(ctx context.Context) (bool, error) {
	began, before := j.cfg.Now(), j.record
	outcomes := map[netip.Addr]outcome{}
	needed := map[netip.Addr]bool{}
	var proven []time.Duration
	limit := j.slowestUseful()
	for _, c := range j.ranking() {
		cost := c.Score.Cost()
		if (enough(proven, cost) || cost > limit) && c.Addr != before.Lead && !j.repliedAlready(c.Addr) {
			continue
		}
		needed[c.Addr] = true
		passed := !j.whole && !j.newReference && c.Proof.Holds(began) && began.Sub(c.Proof.At) < freshProof
		if !passed || j.repliedAlready(c.Addr) {
			outcomes[c.Addr] = j.test(ctx, c)
			passed = outcomes[c.Addr].err == nil
		}
		if passed {
			proven = append(proven, cost)
		}
	}
	if ctx.Err() != nil {
		return false, ctx.Err()
	}

	return true, j.update(func(record *table.Record) {
		if !record.Embargo.Equal(before.Embargo) {
			return // the site has moved since its reference was taken
		}
		for i := range record.Candidates {
			switch c := &record.Candidates[i]; {
			case j.evictedMeanwhile(c):
			case !needed[c.Addr] && c.Proof.State == table.Proven:
				c.Proof = table.Proof{} // so that nothing is served on a proof that is not being renewed
			default:
				if o, tested := outcomes[c.Addr]; tested {
					j.applyProof(record, c, o)
				}
			}
		}
		record.Rank()
	})
}

func (j *job) evictedMeanwhile(c *table.Candidate) bool {
	was := j.first.Candidate(c.Addr)
	return was != nil && was.Proof.State == table.Proven && c.Proof.State != table.Proven
}

func enough(proven []time.Duration, next time.Duration) bool {
	if len(proven) < leastProofs {
		return false
	}
	return len(proven) >= mostProofs || next > proven[0]+max(proven[0]/10, time.Millisecond)
}

func (j *job) repliedAlready(addr netip.Addr) bool {
	_, ok := j.replies.from[addr]
	return ok
}

// ranking includes candidates that failed before, since they may have been mended.
func (j *job) ranking() []*table.Candidate {
	var ranking []*table.Candidate
	for i := range j.record.Candidates {
		if c := &j.record.Candidates[i]; j.eligible(c) && c.Score.Reached() {
			ranking = append(ranking, c)
		}
	}
	slices.SortStableFunc(ranking, func(a, b *table.Candidate) int { return cmp.Compare(a.Score.Cost(), b.Score.Cost()) })
	return ranking
}

// slowestUseful returns the cost of the owner's slowest address. Anything that
// works is useful while one of them does not.
func (j *job) slowestUseful() time.Duration {
	var slowest time.Duration
	for i := range j.record.Candidates {
		c := &j.record.Candidates[i]
		if !j.record.Owner.Has(c.Addr) {
			continue
		}
		o, asked := j.replies.from[c.Addr]
		if c.Score.Method == table.Silent || absent(o.err) || !asked && c.Proof.State == table.Down {
			return math.MaxInt64
		}
		slowest = max(slowest, c.Score.Cost())
	}
	return slowest
}

func (j *job) test(ctx context.Context, c *table.Candidate) outcome {
	if j.record.Verify == table.VerifyPing {
		return outcome{} // its score is all that is asked
	}
	o := j.head(ctx, c.Addr)
	if differs := difference(j.record.Reference, o.Reply); o.err == nil && differs != "" {
		o.err = errors.New(differs)
	}
	return o
}

func (j *job) applyProof(record *table.Record, c *table.Candidate, o outcome) {
	now := j.cfg.Now()
	switch {
	case o.err == nil:
		c.Proof = table.Proof{State: table.Proven, At: now, Until: now.Add(j.cfg.ProofLife)}
		if !o.Expires.IsZero() && o.Expires.Before(c.Proof.Until) {
			c.Proof.Until = o.Expires
		}
	case errors.Is(o.err, probe.ErrUnsent):
	case absent(o.err) && c.Proof.State == table.Proven:
		j.doubt(record, c)
	default:
		reason, was := table.ProofFailed, c.Proof
		if absent(o.err) {
			reason = table.Unreachable
		}
		record.Evict(c, reason, o.err.Error(), now)
		if was.State == c.Proof.State {
			c.Proof.At = was.At // when it began to fail, which spaces the retries
		}
	}
}
