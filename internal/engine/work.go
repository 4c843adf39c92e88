package engine

import (
	"context"
	"errors"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/activedns/activedns/internal/plaintext"
	"github.com/activedns/activedns/internal/probe"
	"github.com/activedns/activedns/table"
	"github.com/activedns/activedns/worker"
)

const (
	// promptJobs are kept free for the lanes that clients are waiting on.
	promptJobs = 16
	// The other jobs are as many as the resolvers take in jobSeconds: enough to
	// keep them busy while some wait for probes, and no long line for a newcomer.
	jobSeconds       = 6
	minJobs, maxJobs = 8, 256

	// A failed job is retried after firstRetry, then four times as late each
	// time, up to lastRetry.
	firstRetry = 10 * time.Second
	lastRetry  = 5 * time.Minute
	// maxSilentTries bounds the tries for a name whose own addresses do not
	// answer. Most such names have no web server, and the next cycle will do.
	maxSilentTries = 3
)

// work runs the queued tasks.
func (e *Engine) work(ctx context.Context) {
	defer context.AfterFunc(ctx, e.queue.wake)()
	var jobs sync.WaitGroup
	run := func(last lane) {
		for w, ok := e.queue.take(ctx, last); ok; w, ok = e.queue.take(ctx, last) {
			if w.lane <= popular {
				e.do(probe.InLane(ctx, probe.Prompt), w.task)
			} else {
				e.do(ctx, w.task)
			}
			e.queue.done(w.key)
		}
	}
	for range promptJobs {
		jobs.Go(func() { run(popular) })
	}
	for range min(max(int(e.cfg.ResolverRate*jobSeconds), minJobs), maxJobs) {
		jobs.Go(func() { run(cycle) })
	}
	jobs.Wait()
}

func (e *Engine) do(ctx context.Context, t task) {
	if e.monitor.Faults(t.key.Family).Suspended() {
		t.tries++
		e.queue.addAt(t, e.host.Now().Add(firstRetry))
		return
	}
	var err error
	if t.whole {
		err = e.worker.Measure(ctx, t.key)
	} else {
		err = e.worker.Recheck(ctx, t.key)
	}
	switch {
	case ctx.Err() != nil:
		return
	case errors.Is(err, worker.ErrLocal):
		e.table.Remove(t.key)
		return
	case err != nil:
		e.retry(t, err)
	}
	if _, known := e.table.Revision(t.key); !known && err == nil {
		e.roster.noteAbsent(t.key, e.host.Now())
	}
	e.settle(t.key)
}

func (e *Engine) retry(t task, err error) {
	t.tries++
	noServer := errors.Is(err, probe.ErrRefused) || errors.Is(err, probe.ErrSilent) || errors.Is(err, probe.ErrNoReply)
	noIPv6 := errors.Is(err, probe.ErrUnsent) && t.key.Family == table.IPv6
	if noIPv6 || noServer && t.tries >= maxSilentTries || !e.leads() || !e.roster.has(t.key.Name) {
		return
	}
	e.queue.addAt(t, e.host.Now().Add(min(firstRetry<<(2*min(t.tries-1, 8)), lastRetry)))
}

// settle notes which address is being served, so that it keeps its place, and
// sees to it that the resolvers are asked when an embargo ends.
func (e *Engine) settle(key table.Key) {
	record := e.table.Update(key, func(r *table.Record) bool {
		d := e.Steering.Decide(r)
		if !d.Steered() || d.Addrs[0] == r.Lead {
			return false
		}
		r.Lead = d.Addrs[0]
		return true
	})
	if record != nil && record.Status == table.Ready && record.Checked.Before(record.Embargo) {
		e.queue.addAt(task{key: key}, record.Embargo)
	}
}

// evicted completes the evictions of one update, and has the record mended.
func (e *Engine) evicted(record *table.Record, evictions []table.Eviction) {
	d := e.Steering.Decide(record)
	for i := range evictions {
		eviction := &evictions[i]
		eviction.ReplacedBy = d.Addrs
		if !d.Steered() {
			eviction.ReplacedBy = record.Owner.Addrs
		}
		eviction.ReplacedBy = slices.DeleteFunc(slices.Clone(eviction.ReplacedBy), func(a netip.Addr) bool { return a == eviction.Addr })
		e.host.OnEvict(*eviction)
		// One dead edge is evicted from many names in a row, and the history has them all.
		repeated := eviction.Addr == e.lastEvicted.Addr && eviction.Time.Sub(e.lastEvicted.Time) < time.Second
		e.lastEvicted = *eviction
		if !repeated && e.evictionLog.Allow() {
			e.host.Log.Infof("Evicted %s from %s (%s: %s); clients now get %s",
				eviction.Addr, plaintext.Printable(eviction.Name), eviction.Reason, plaintext.Printable(eviction.Detail), listOf(eviction.ReplacedBy))
		}
	}
	if reason := evictions[0].Reason; reason == table.Unreachable || reason == table.ProofFailed {
		if !d.Steered() {
			e.names.Requery(record.Name)
		}
		e.queue.add(task{key: record.Key, whole: !d.Steered()}, repair)
	}
}

func listOf(addrs []netip.Addr) string {
	if len(addrs) == 0 {
		return "the owner's answer"
	}
	texts := make([]string, len(addrs))
	for i, addr := range addrs {
		texts[i] = addr.String()
	}
	return strings.Join(texts, ", ")
}
