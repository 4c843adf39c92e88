package probe

import (
	"context"
	"errors"
	"sync/atomic"
)

// Outcomes counts the probes of one kind. A probe that its context ended is in none.
type Outcomes struct {
	Answered, Failed, Unsent uint64
}

// Counts is what a Prober has sent.
type Counts struct {
	Pings, Handshakes, Heads Outcomes
}

// Counts returns the totals since New.
func (p *Prober) Counts() Counts {
	return Counts{Pings: p.pings.read(), Handshakes: p.handshakes.read(), Heads: p.heads.read()}
}

type counter struct {
	answered, failed, unsent atomic.Uint64
}

// add counts n probes that ended with err. If that is nil, answered of them were.
func (c *counter) add(ctx context.Context, n, answered int, err error) {
	switch {
	case err == nil:
		c.answered.Add(uint64(min(answered, n)))
		c.failed.Add(uint64(max(n-answered, 0)))
	case ctx.Err() != nil:
	case errors.Is(err, ErrUnsent):
		c.unsent.Add(uint64(n))
	default:
		c.failed.Add(uint64(n))
	}
}

func (c *counter) read() Outcomes {
	return Outcomes{Answered: c.answered.Load(), Failed: c.failed.Load(), Unsent: c.unsent.Load()}
}
