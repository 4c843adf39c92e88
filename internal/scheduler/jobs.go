package scheduler

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/activedns/activedns/internal/probe"
	"github.com/activedns/activedns/internal/proof"
	"github.com/activedns/activedns/table"
	"github.com/activedns/activedns/worker"
)

const (
	// promptJobs are kept free for the classes that clients are waiting on.
	promptJobs = 16
	// The other jobs are as many as the resolvers take in jobSeconds: enough to
	// keep them busy while some wait for probes, and no long line for a newcomer.
	jobSeconds       = 6
	minJobs, maxJobs = 8, 256

	// A failed job is retried after firstRetry, then four times as late each
	// time, up to lastRetry. Stale scores wait only twice as long each time, so
	// that they are mended soon after our host has calmed down.
	firstRetry = 10 * time.Second
	lastRetry  = 5 * time.Minute
	// maxSilentTries bounds the tries for a name whose own addresses do not
	// answer. Most such names have no web server, and the next cycle will do.
	// While our own host is busy, the silence says less.
	maxSilentTries, maxStrainedTries = 3, 8
)

// RunJobs runs the queued tasks and takes no names, until the context ends. It
// leaves the queue empty.
func (s *Scheduler) RunJobs(ctx context.Context) {
	defer context.AfterFunc(ctx, s.queue.wake)()
	var jobs sync.WaitGroup
	run := func(last class) {
		for w, ok := s.queue.take(ctx, last); ok; w, ok = s.queue.take(ctx, last) {
			if w.class <= popular {
				s.do(probe.WithClass(ctx, probe.Prompt), w.task)
			} else {
				s.do(ctx, w.task)
			}
			s.queue.done(w.key)
		}
	}
	for range promptJobs {
		jobs.Go(func() { run(popular) })
	}
	for range min(max(int(s.cfg.ResolverRate*jobSeconds), minJobs), maxJobs) {
		jobs.Go(func() { run(cycle) })
	}
	jobs.Wait()
	s.queue.reset()
}

func (s *Scheduler) do(ctx context.Context, t task) {
	if s.cfg.Suspended(t.key.Family) {
		t.tries++
		s.queue.addAt(t, s.cfg.Now().Add(firstRetry))
		return
	}
	var err error
	if t.whole {
		err = s.cfg.Worker.Measure(ctx, t.key)
	} else {
		err = s.cfg.Worker.Recheck(ctx, t.key)
	}
	switch {
	case ctx.Err() != nil:
		return
	case errors.Is(err, worker.ErrLocal):
		s.cfg.Table.Remove(t.key)
		return
	case err != nil:
		s.retry(t, err)
	}
	if _, known := s.cfg.Table.Revision(t.key); !known && err == nil {
		s.taken.noteAbsent(t.key, s.cfg.Now())
	}
	s.finish(t)
}

func (s *Scheduler) retry(t task, err error) {
	t.tries++
	unheard := errors.Is(err, proof.ErrUnheard)
	noServer := errors.Is(err, probe.ErrRefused) || probe.TimedOut(err) || errors.Is(err, proof.ErrUntelling) || unheard
	noIPv6 := errors.Is(err, probe.ErrUnsent) && t.key.Family == table.IPv6
	most := maxSilentTries
	if errors.Is(err, proof.ErrStrained) {
		most = maxStrainedTries
	}
	if noIPv6 || noServer && t.tries >= most || !s.taken.has(t.key.Name) {
		return
	}
	t.whole = t.whole && !unheard
	s.queue.addAt(t, s.cfg.Now().Add(doubled(2*(t.tries-1))))
}

// doubled returns firstRetry, doubled so many times.
func doubled(times int) time.Duration { return min(firstRetry<<min(times, 16), lastRetry) }

// finish notes which address is being served, so that it keeps its place, and
// sees to it that the resolvers are asked when an embargo ends, and that scores
// from a busy moment of ours are taken again.
func (s *Scheduler) finish(t task) {
	key := t.key
	record := s.cfg.Table.Update(key, func(r *table.Record) bool {
		d := s.cfg.Decide(r)
		if !d.Steered() || d.Addrs[0] == r.Lead {
			return false
		}
		r.Lead = d.Addrs[0]
		return true
	})
	if record != nil && record.Status == table.Ready && record.Checked.Before(record.Embargo) {
		s.queue.addAt(task{key: key}, record.Embargo)
	}
	if record != nil && record.Status == table.Ready && slices.ContainsFunc(record.Candidates, func(c table.Candidate) bool { return c.Score.Stale }) {
		s.queue.addAt(task{key: key, tries: t.tries + 1}, s.cfg.Now().Add(doubled(t.tries)))
	}
}
