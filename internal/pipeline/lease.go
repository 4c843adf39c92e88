package pipeline

import (
	"context"
	"net/netip"
	"sync/atomic"
	"time"
)

// Lease is the promise of the stages that the same question from the same class of
// client gets the same reply, but for its TTLs and the order of its addresses. The
// stage that makes a reply grants the lease, and each stage before it may narrow it.
type Lease struct {
	// From is for a lease that goes by the wall clock, which may be set back.
	From, Until time.Time // zero if there is no such bound
	Terms       []Term
	// TTLs covers the records whose TTLs run down, in their order. Others keep theirs.
	TTLs     []Countdown
	Rotation Rotation
	Repeats  []Repeat
	// Held is the bytes that the lease keeps alive, even if a cache lets go of them.
	Held int
}

// Repeat does a stage's bookkeeping for a reply that has been given n more times. It
// runs later, off the query's path. While it reports that the clients do not matter,
// it hears of many replies at once, with one of their clients.
type Repeat func(client netip.Addr, at time.Time, n uint32) (inBulk bool)

// Generation is a number that its owner raises when it changes its mind. Reading it
// must take no lock.
type Generation interface{ Load() uint64 }

// Term holds until a generation is raised.
type Term struct {
	Of   Generation
	Seen uint64
}

// While returns a term that begins now. Take it before reading what it stands for,
// so that a change in between ends it.
func While(g Generation) Term { return Term{g, g.Load()} }

// Holds takes no lock and allocates nothing.
func (l *Lease) Holds(now time.Time) bool {
	for _, term := range l.Terms {
		if term.Of.Load() != term.Seen {
			return false
		}
	}
	return !now.Before(l.From) && (l.Until.IsZero() || now.Before(l.Until))
}

// Narrow adds the bounds, the terms and the bookkeeping of another lease. Where there
// is no lease it does nothing.
func (l *Lease) Narrow(by Lease) {
	if l == nil {
		return
	}
	if by.From.After(l.From) {
		l.From = by.From
	}
	if l.Until.IsZero() || !by.Until.IsZero() && by.Until.Before(l.Until) {
		l.Until = by.Until
	}
	l.Terms = append(l.Terms, by.Terms...)
	l.Repeats = append(l.Repeats, by.Repeats...)
	l.Held += by.Held
}

// Countdown is the TTL of a run of records.
type Countdown struct {
	// The run ends after this many records of each section.
	Answers, Authorities, Additionals int

	Expires     time.Time
	Least, Most uint32
}

// TTL returns the seconds that are left, rounded up.
func (c *Countdown) TTL(now time.Time) uint32 {
	left := (c.Expires.Sub(now) + time.Second - 1) / time.Second
	return uint32(min(max(left, time.Duration(c.Least)), time.Duration(c.Most)))
}

// Rotation says how the addresses of an answer take turns at coming first.
type Rotation struct {
	Addrs int // how many do, from the first on
	// Turns is raised for each reply, and gives its turn. With none, the query's ID does.
	Turns *atomic.Uint64
	Turn  uint64 // that of the reply under lease
}

// Next returns the turn of one more reply.
func (r *Rotation) Next(id uint16) uint64 {
	if r.Turns == nil {
		return uint64(id)
	}
	return r.Turns.Add(1)
}

type grantKey struct{}

// Expect returns a context through which a released package, whose signatures
// cannot name a Lease, grants one.
func Expect(ctx context.Context, into **Lease) context.Context {
	return context.WithValue(ctx, grantKey{}, into)
}

// Expected returns where the caller wants the lease, or nil.
func Expected(ctx context.Context) **Lease {
	into, _ := ctx.Value(grantKey{}).(**Lease)
	return into
}
