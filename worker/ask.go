package worker

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"

	"github.com/activedns/activedns/table"
)

var errNoResolver = errors.New("no public resolver answered")

// closed reports whether the owner's set is signed, and no other could stand in for it.
func (j *job) closed() bool { return j.record.Owner.Signed && j.record.Owner.Signers == "" }

// needsAsking reports whether the resolvers' answers are missing or outdated.
func (j *job) needsAsking() bool {
	r, renew := j.record, j.record.RenewSetsAt()
	moved := r.Asked.Before(r.Embargo) && !r.Checked.Before(r.Embargo)
	return !j.closed() && (r.Checked.Sub(r.Asked).Abs() > j.cfg.ProofLife || moved || !renew.IsZero() && !r.Checked.Before(renew))
}

// ask fans the name out. It waits only for the resolvers that are keeping up.
func (j *job) ask(ctx context.Context) (bool, error) {
	if j.closed() || !j.cfg.MayAsk() || !j.whole && !j.needsAsking() {
		return true, nil
	}
	began := j.cfg.Now()
	j.asked = true
	var answered atomic.Bool
	var asking sync.WaitGroup
	for _, s := range j.sources {
		asking.Go(func() {
			if s.ask(ctx, question{key: j.key, signed: j.record.Owner.Signed}) {
				answered.Store(true)
			}
		})
	}
	asking.Wait()
	return true, j.update(func(r *table.Record) {
		if answered.Load() {
			r.Asked = began
		}
	})
}

// Health is how one public resolver has been doing.
type Health struct {
	Name     string
	Asked    uint64
	Answered uint64
	Slowed   bool // it drops queries, and is asked less often
}

// Health reports on each resolver.
func (w *Worker) Health() []Health {
	all := make([]Health, len(w.sources))
	for i, s := range w.sources {
		all[i] = Health{Name: s.name, Asked: s.asked.Load(), Answered: s.answered.Load(), Slowed: s.backoff.gap() > 0}
	}
	return all
}
