// Package replay is how the makers of a reply let the fast lane give it again.
// Each adds a Part to the query's Offer, and a Part stands in for its maker from
// then on: it says whether the reply still holds, and keeps the maker's counts.
package replay

import (
	"context"
	"net/netip"
	"time"

	"github.com/miekg/dns"
)

// MaxSpans bounds the TTLs of one reply: one for each link of a chain of aliases.
const MaxSpans = 16

// Hit is one query that an earlier reply may answer.
type Hit struct {
	Now    time.Time
	Client netip.Addr
	ID     uint16

	// The last Part sets these.
	TTLs [MaxSpans]uint32 // by span
	Turn int              // how far the addresses are rotated
}

// Part is one plugin's share in a reply. No method may wait or allocate.
type Part interface {
	// Warm reads the memory that the other methods will, and returns anything made
	// of it. The lane calls it for a whole batch, so that the reads overlap.
	Warm() byte
	// Holds reports whether the plugin would do the same again. Parts are asked
	// from the last to the first, and only the first may use anything up.
	Holds(*Hit) bool
	// Count does the plugin's bookkeeping, once all parts hold.
	Count(*Hit)
}

// Span is a run of records that share a TTL. It ends after that many records of
// each section.
type Span struct {
	Answers, Authorities int
}

// Shape says what changes in a reply from one query to the next.
type Shape struct {
	Spans []Span
	// The first Rotating addresses take turns, and this reply has them rotated by Turn.
	Rotating, Turn int
	// Held is the bytes that the parts keep alive, even if a cache lets go of them.
	Held int
}

// Offer collects the parts of one reply, in the order of the plugin chain.
type Offer struct {
	Query *dns.Msg
	Parts []Part
	Shape Shape // it has no spans until the maker of the reply has joined
	// Indirect says that a plugin which takes no part stands before the recursor,
	// and may answer in its place next time.
	Indirect bool
}

// Key is the context key of an *Offer.
type Key struct{}

// Open returns the offer of a query from the fast lane, for the first plugin of
// a chain. It is nil for any other query.
func Open(ctx context.Context) *Offer {
	offer, _ := ctx.Value(Key{}).(*Offer)
	return offer
}

// From returns the offer of a query, if the first plugin has joined it, or nil.
func From(ctx context.Context) *Offer {
	if offer := Open(ctx); offer != nil && len(offer.Parts) > 0 {
		return offer
	}
	return nil
}

// Join adds the part of a plugin that passes the query on.
func (o *Offer) Join(part Part) { o.Parts = append(o.Parts, part) }

// Finish adds the part of the plugin that makes the reply.
func (o *Offer) Finish(part Part, shape Shape) {
	o.Join(part)
	o.Shape = shape
}
