package worker

import (
	"context"
	"errors"
	"slices"
	"sync"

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

// ask gets the resolvers' answers if they are due, and what other sites have found.
func (j *job) ask(ctx context.Context) (bool, error) {
	if j.closed() || !j.cfg.MayAsk() {
		return true, nil
	}
	j.asked = j.whole || j.needsAsking()
	var err error
	switch shared := j.cfg.Commons != nil; {
	case j.asked && shared:
		err = j.askOnce(ctx)
	case j.asked:
		_, err = j.askEach(ctx, j.sources)
	case shared:
		err = j.borrowNews(ctx)
	}
	return true, err
}

// askEach waits only for the resolvers that are keeping up, and names those that answered.
func (j *job) askEach(ctx context.Context, sources []*source) (answered []string, _ error) {
	began, answered := j.cfg.Now(), make([]string, len(sources))
	var asking sync.WaitGroup
	for i, s := range sources {
		asking.Go(func() {
			if s.ask(ctx, question{key: j.key, signed: j.record.Owner.Signed}) {
				answered[i] = s.name
			}
		})
	}
	asking.Wait()
	answered = slices.DeleteFunc(answered, func(name string) bool { return name == "" })
	return answered, j.update(func(r *table.Record) {
		if len(answered) > 0 {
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
	Silent   bool // it has answered none of the last few
}

// Health reports on each resolver.
func (w *Worker) Health() []Health {
	all := make([]Health, len(w.sources))
	for i, s := range w.sources {
		all[i] = Health{Name: s.name, Asked: s.asked.Load(), Answered: s.answered.Load(), Slowed: s.backoff.gap() > 0, Silent: s.unanswered.Load() >= maxTries}
	}
	return all
}
