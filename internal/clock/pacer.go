package clock

import (
	"context"
	"math"
	"sync"
	"time"

	"golang.org/x/sync/semaphore"
)

// Pacer spaces events evenly, and saves up no burst. It is safe for concurrent use.
type Pacer struct {
	clock Clock
	gap   time.Duration

	mu   sync.Mutex
	next time.Time // the first turn that is not booked
}

// NewPacer allows perSecond events a second, which must be more than zero.
func NewPacer(clock Clock, perSecond float64) *Pacer {
	return &Pacer{clock: clock, gap: time.Duration(math.Ceil(float64(time.Second) / perSecond))}
}

// Wait returns when it is the caller's turn, or with the context's error.
func (p *Pacer) Wait(ctx context.Context) error { return p.WaitN(ctx, 1) }

// WaitN books n turns, and returns at the first. The caller spreads its events over the rest.
func (p *Pacer) WaitN(ctx context.Context, n int) error { return p.clock.Sleep(ctx, p.book(n)) }

// Charge books the turns of events that have happened already.
func (p *Pacer) Charge(n int) { p.book(n) }

// book returns the time until the first of the turns.
func (p *Pacer) book(turns int) time.Duration {
	p.mu.Lock()
	defer p.mu.Unlock()
	now := p.clock.Now()
	wait := max(p.next.Sub(now), 0)
	p.next = now.Add(wait + time.Duration(turns)*p.gap)
	return wait
}

// Queue is a line in front of a Pacer, of which only the head books turns. However
// long it grows, it holds up the Pacer's other users by one booking at most.
type Queue struct {
	pacer *Pacer
	head  *semaphore.Weighted
}

// NewQueue returns an empty one.
func (p *Pacer) NewQueue() *Queue { return &Queue{p, semaphore.NewWeighted(1)} }

// WaitN is the Pacer's, once the caller is at the head.
func (q *Queue) WaitN(ctx context.Context, n int) error {
	if err := q.head.Acquire(ctx, 1); err != nil {
		return err
	}
	defer q.head.Release(1)
	return q.pacer.WaitN(ctx, n)
}

// WaitGap counts the gap from when the last turn really came, so that a late timer
// never brings two events closer. It reports false, and uses no turn, if ctx ends
// or the caller no longer wants one when it gets to the head. wanted may be nil.
func (q *Queue) WaitGap(ctx context.Context, wanted func() bool) bool {
	if q.head.Acquire(ctx, 1) != nil {
		return false
	}
	defer q.head.Release(1)
	if wanted != nil && !wanted() || q.pacer.WaitN(ctx, 0) != nil {
		return false
	}
	q.pacer.book(1)
	return true
}
