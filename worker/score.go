package worker

import (
	"context"
	"errors"
	"net/netip"

	"golang.org/x/sync/errgroup"

	"github.com/activedns/activedns/internal/probe"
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
			results = append(results, r)
			measuring.Go(func() error {
				r.score, r.err = j.cfg.Prober.Measure(ctx, probe.Target{Addr: j.record.Endpoint(r.addr), Name: j.key.Name})
				return nil
			})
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
		record.Rank()
	})
}

func (j *job) needsScore(c *table.Candidate) bool {
	silentOwner := c.Score.Method == table.Silent && j.record.Owner.Has(c.Addr)
	return j.eligible(c) && (j.whole || c.Score.Method == table.Unmeasured || c.Proof.State == table.Down || silentOwner)
}

func (j *job) applyScore(record *table.Record, c *table.Candidate, score probe.Score, err error) {
	switch {
	case err == nil && score.TCP:
		c.Score = table.Score{Method: table.TCP, RTT: score.RTT, Loss: score.Loss}
	case err == nil:
		c.Score = table.Score{Method: table.ICMP, RTT: score.RTT, Loss: score.Loss}
	case errors.Is(err, probe.ErrUnsent):
	case c.Proof.State == table.Proven:
		j.doubt(record, c)
	default:
		c.Score.Method = table.Silent
	}
}

// doubt hands a proven address that did not answer to the monitor, which alone
// can tell a dead server from a fault of our own network.
func (j *job) doubt(record *table.Record, c *table.Candidate) {
	j.cfg.Table.Withhold(record.Endpoint(c.Addr), record.Name)
}
