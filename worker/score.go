package worker

import (
	"context"
	"errors"
	"net/netip"

	"golang.org/x/sync/errgroup"

	"github.com/activedns/activedns/internal/probe"
	"github.com/activedns/activedns/internal/proof"
	"github.com/activedns/activedns/table"
)

// maxScoring bounds the addresses of one record that are measured at once.
const maxScoring = 8

func (j *job) score(ctx context.Context) (bool, error) {
	type result struct {
		addr  netip.Addr
		score probe.Score
		err   error
	}
	var results []*result
	var measuring errgroup.Group
	measuring.SetLimit(maxScoring)
	for i := range j.record.Candidates {
		if c := &j.record.Candidates[i]; j.needsScore(c) {
			r := &result{addr: c.Addr}
			results, j.scored[c.Addr] = append(results, r), true
			measuring.Go(func() error {
				r.score, r.err = j.measure(ctx, c)
				return nil
			})
		} else if score, known := j.cfg.Prober.Known(j.record.Endpoint(c.Addr)); known && c.Score.Reached() && c.Proof.State == table.Unproven {
			// The monitor may have seen it go bad for another name.
			results = append(results, &result{addr: c.Addr, score: score})
		}
	}
	_ = measuring.Wait()
	if ctx.Err() != nil {
		return false, ctx.Err()
	}

	return true, j.update(func(record *table.Record) {
		for _, r := range results {
			if c := record.Candidate(r.addr); c != nil {
				j.applyScore(record, c, r.score, r.err)
			}
		}
		for i := range record.Candidates {
			if c := &record.Candidates[i]; !j.eligible(c) {
				c.Score.Stale = false // or the record would be checked for ever
			}
		}
		record.RankBy(j.cost)
	})
}

func (j *job) needsScore(c *table.Candidate) bool {
	// These make any other address look good, so they must not outlive their cause.
	ailingOwner := j.record.Owner.Has(c.Addr) && (c.Score.Method == table.Silent || c.Score.Lossy())
	outdated := c.Score.Method == table.Unmeasured || c.Score.Stale || c.Proof.State == table.Down || c.OnProbation(j.cfg.Now())
	return j.eligible(c) && !j.scored[c.Addr] && (j.whole || outdated || ailingOwner)
}

func (j *job) measure(ctx context.Context, c *table.Candidate) (probe.Score, error) {
	target := probe.Target{Addr: j.record.Endpoint(c.Addr), Name: j.key.Name}
	switch {
	case c.OnProbation(j.cfg.Now()):
		return j.cfg.Prober.Remeasure(ctx, target, probe.Thorough)
	case c.Score.Stale || !j.whole && c.Score.Lossy():
		return j.cfg.Prober.Remeasure(ctx, target, probe.Samples)
	}
	return j.cfg.Prober.Measure(ctx, target)
}

func (j *job) applyScore(record *table.Record, c *table.Candidate, score probe.Score, err error) {
	c.Score.Stale = false
	switch {
	case err == nil && score.Busy && c.Score.Reached() && c.Score.RTT < score.RTT:
		c.Score.Stale = true
	case err == nil:
		c.Score = proof.ScoreOf(score)
	case errors.Is(err, probe.ErrUnsent):
	case c.Proof.State == table.Proven:
		j.doubt(record, c)
	case score.Busy && c.Score.Reached():
		c.Score.Stale = true
	default:
		c.Score.Method, c.Score.Stale = table.Silent, score.Busy
	}
}

// doubt hands a proven address that did not answer to the monitor, which alone
// can tell a dead server from a fault of our own network.
func (j *job) doubt(record *table.Record, c *table.Candidate) {
	j.cfg.Table.Withhold(record.Endpoint(c.Addr), record.Name)
}
