package table

import (
	"net/netip"
	"slices"
	"time"
)

// maxAfar bounds Record.Afar. Each of those addresses is proved, however far it is.
const maxAfar = 4

// Hear takes in the owner's answer as a server that follows this table was given it. Such a
// server may stand far from where the table is measured, and its answer is the one that
// clients would get. It reports whether an address needs measuring.
func (r *Record) Hear(told Answer, now time.Time) (news bool) {
	before := r.Afar
	r.Afar = nil
	if slices.Equal(told.Addrs, r.Owner.Addrs) {
		return false
	}
	r.Afar = told.Addrs[:min(len(told.Addrs), maxAfar)]
	told.Addrs = r.Afar
	return r.Add(followerSource, told, now) || !r.vouches(told) && !slices.Equal(before, r.Afar)
}

// vouches reports whether a follower's answer is known to be the same site's: it has been
// heard of since the site last moved, and one of its addresses has passed the proof.
func (r *Record) vouches(told Answer) bool {
	return slices.ContainsFunc(r.Candidates, func(c Candidate) bool {
		return told.Has(c.Addr) && c.Proof.State == Proven && !r.embargoed(&c) && slices.Contains(c.Sources, followerSource)
	})
}

// Baseline returns the answer that clients get unless they are steered, as last seen.
func (r *Record) Baseline() Answer {
	told := r.Owner
	told.Addrs = r.Afar
	if r.vouches(told) {
		return told
	}
	return r.Owner
}

// Follow is Observe for a follower's copy of a record, since the table may not have heard
// of a move yet. It reports whether the server that measures should Hear of the answer.
func (r *Record) Follow(owner Answer, now time.Time) (untold bool) {
	first := owner.Addrs[:min(len(owner.Addrs), maxAfar)]
	if r.vouches(owner) {
		return !slices.Equal(first, r.Afar)
	}
	untold = len(r.Afar) > 0 || !slices.Equal(owner.Addrs, r.Owner.Addrs)
	// An address that only we were given, and that is not the site's, may be a filter's.
	// It must count as unknown and not as dead, or the filter would be undone.
	r.Candidates = slices.DeleteFunc(r.Candidates, func(c Candidate) bool {
		return owner.Has(c.Addr) && slices.Equal(c.Sources, []string{followerSource})
	})
	r.Observe(owner, now)
	return untold
}

func (r *Record) pinned() []netip.Addr {
	return slices.Concat(r.Owner.Addrs[:min(len(r.Owner.Addrs), maxPinned)], r.Afar)
}
