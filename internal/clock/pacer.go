package clock

import (
	"context"

	"golang.org/x/time/rate"
)

// Pacer spaces events evenly, with no burst. It is safe for concurrent use.
type Pacer struct {
	clock   Clock
	limiter *rate.Limiter
}

// NewPacer allows perSecond events a second, which must be more than zero.
func NewPacer(clock Clock, perSecond float64) *Pacer {
	return &Pacer{clock, rate.NewLimiter(rate.Limit(perSecond), 1)}
}

// Wait returns when it is the caller's turn, or with the context's error.
func (p *Pacer) Wait(ctx context.Context) error {
	now := p.clock.Now()
	return p.clock.Sleep(ctx, p.limiter.ReserveN(now, 1).DelayFrom(now))
}
