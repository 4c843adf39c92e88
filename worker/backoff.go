package worker

import (
	"sync"
	"time"
)

const (
	// dropWeight is the weight of one query in the running share of drops, and
	// dropLimit the share past which they are no accident: three in a row, or so.
	dropWeight = 0.125
	dropLimit  = 0.3
	// maxGap is how often a dead resolver is tried.
	maxGap = 30 * time.Second
)

// backoff slows down for a resolver that drops queries.
type backoff struct {
	base time.Duration // the gap at the full rate

	mu      sync.Mutex
	drops   float64
	slow    time.Duration // the gap in force; zero at the full rate
	doubled time.Time
}

func (b *backoff) gap() time.Duration {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.slow
}

// dropped notes a query, sent at that time, that got no answer.
func (b *backoff) dropped(sent, now time.Time) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.drops += (1 - b.drops) * dropWeight
	// Queries from before the last doubling say nothing of the new rate.
	if b.drops > dropLimit && !sent.Before(b.doubled) {
		b.slow, b.doubled = min(2*max(b.slow, b.base, 10*time.Millisecond), max(maxGap, b.base)), now
	}
}

// answered speeds up: fast out of the long gaps of an outage, then by degrees.
func (b *backoff) answered() {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.drops -= b.drops * dropWeight
	if b.slow > time.Second {
		b.slow /= 4
	} else {
		b.slow -= b.slow / 32
	}
	if b.slow <= max(b.base, 10*time.Millisecond) {
		b.slow = 0
	}
}
