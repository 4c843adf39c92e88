package worker

import (
	"context"
	"time"
)

// pace keeps a least gap between events. The gap counts from when the last one
// really came, so a late timer never causes a burst, as it does in a token bucket.
type pace struct {
	gap  time.Duration
	turn chan struct{}
	next time.Time // guarded by turn
}

func newPace(gap time.Duration) *pace {
	return &pace{gap: gap, turn: make(chan struct{}, 1)}
}

// wait takes the next turn, if it is still wanted when it comes.
func (p *pace) wait(ctx context.Context, wanted func() bool) bool {
	select {
	case p.turn <- struct{}{}:
		defer func() { <-p.turn }()
	case <-ctx.Done():
		return false
	}
	if wanted != nil && !wanted() || !sleep(ctx, time.Until(p.next)) {
		return false
	}
	p.next = time.Now().Add(p.gap)
	return true
}

func sleep(ctx context.Context, d time.Duration) bool {
	if d > 0 {
		select {
		case <-time.After(d):
		case <-ctx.Done():
		}
	}
	return ctx.Err() == nil
}
