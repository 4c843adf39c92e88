package worker

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"

	"github.com/activedns/activedns/table"
)

var errNoResolver = errors.New("no public resolver answered")

// needsAsking reports whether the resolvers' answers are missing or outdated.
// Nothing may be added to a signed set, so none are needed for one.
func (j *job) needsAsking() bool {
	r := j.record
	return !r.Owner.Signed && (r.Checked.Sub(r.Asked).Abs() > j.cfg.ProofLife || r.Asked.Before(r.Embargo) && !r.Checked.Before(r.Embargo))
}

// ask fans the name out. It waits only for the resolvers that are keeping up.
func (j *job) ask(ctx context.Context) (bool, error) {
	if j.record.Owner.Signed || !j.cfg.MayAsk() || !j.whole && !j.needsAsking() {
		return true, nil
	}
	began := j.cfg.Now()
	j.asked = true
	var answered atomic.Bool
	var asking sync.WaitGroup
	for _, s := range j.sources {
		asking.Go(func() {
			if s.ask(ctx, j.key) {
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
