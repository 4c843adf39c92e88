// Package table holds what is known of each popular name: its addresses, their
// RTTs and their proofs. A Table is the snapshot in memory that queries are
// answered from, and a Store keeps it across restarts.
package table

import (
	"cmp"
	"net/http"
	"net/netip"
	"slices"
	"time"

	"github.com/activedns/activedns/internal/dnsname"
)

const (
	// MaxCandidates bounds the addresses of a name in one family.
	MaxCandidates = 32
	// maxUnranked is how many it may have until they are measured.
	maxUnranked = 4 * MaxCandidates
	// maxDoubted is how many it keeps while their scores are stale.
	maxDoubted = 2 * MaxCandidates
	// maxPinned of them are kept for the owner's addresses, however slow.
	maxPinned = 16
	// maxSources bounds the sources remembered for one address.
	maxSources = 64
	// candidateLife is how long an address stays when no source returns it.
	candidateLife = 21 * 24 * time.Hour
	// clockSlack is how far a proof may lie in the future before the clock is
	// taken to have jumped back.
	clockSlack = 5 * time.Minute
	// lossWeight makes each lost probe in ten cost half the RTT, so that 10 ms
	// with a quarter lost ranks below a clean 14 ms.
	lossWeight = 5
	// lossy is the loss, in percent, from which an address is not fit to be served.
	lossy = 10
)

// OwnerSource stands among a candidate's sources for the owner's own answer.
const OwnerSource = "owner"

// SubnetSource stands among them for what the owner's name servers answer on
// behalf of other networks.
const SubnetSource = "ecs"

// followerSource stands for the owner's answer to a server that follows this table.
const followerSource = "follower"

// SiteSource stands, with a site's name after it, for the owner's answer to that site.
const SiteSource = "site:"

// Key names one record.
type Key struct {
	Name   string // lower case, with no final dot
	Family Family
}

// Record is all that is known of one name in one address family.
type Record struct {
	Key
	Status Status
	Detail string // more about a Status that is not Ready
	Verify Verify // what the proofs showed
	// Settings is a digest of the options that it was last measured under, or zero
	// if they are not known.
	Settings uint32

	Owner      Answer       // the last answer of the name's owner
	Afar       []netip.Addr // see Hear
	Reference  Reference
	Candidates []Candidate // best first
	Sets       []SignedSet // what others are given for a signed name, best first
	Lead       netip.Addr  // the address being served, which is not given up lightly
	// Watch names the shortage in which the monitor has room for this record's
	// addresses. It means nothing once that is over.
	Watch uint32

	Checked  time.Time // when the worker last looked at it
	Measured time.Time // when it last did all of its work
	Asked    time.Time // when the public resolvers were last asked
	// Embargo is when the TTL of the owner's former answer runs out. A foreign
	// address counts only if a source has returned it since.
	Embargo time.Time

	set, target tenure
	evicted     []Eviction // during one update
}

// Reference is the reply of the owner's address, which others must match.
type Reference struct {
	Addr     netip.Addr
	Status   int
	Redirect string
	Server   string

	Basis Basis
	Key   string // with ByKey, the SHA-256 of the public key, in hex
	ECH   string // the ECHConfigList that an address must accept, if the site has one

	Timing Timing // zero if it is not known
}

// Timing is how long the first byte of a reply took.
type Timing struct {
	Total time.Duration // from the first packet, as on a new connection
	Turn  time.Duration // from the request, as on one that is kept open
}

// Telling reports whether the same reply would say anything of another address.
// Any server that is overloaded or cut off from the site gives 429 or 5xx.
func (r Reference) Telling() bool {
	return r.Status != http.StatusTooManyRequests && r.Status < http.StatusInternalServerError
}

// Candidate is one address that some source gave for a name.
type Candidate struct {
	Addr    netip.Addr
	Sources []string
	Target  string    // the end of the CNAME chain that it came under
	Via     []string  // the other aliases that have led to it
	Seen    time.Time // when a source last returned it
	Score   Score
	Proof   Proof

	Probation Probation
}

// CameThrough reports whether an alias that led to the address matches.
func (c *Candidate) CameThrough(match func(name string) bool) bool {
	return c.Target != "" && match(c.Target) || slices.ContainsFunc(c.Via, match)
}

// Score is the result of ten probes.
type Score struct {
	Method Method
	RTT    time.Duration // the least
	Loss   uint8         // percent
	Stale  bool          // it may be wrong through a fault of ours, and is to be taken again
}

// Lossy reports whether clients of the address would often wait for lost packets.
func (s Score) Lossy() bool { return s.Loss >= lossy }

// Reached reports whether the address answered.
func (s Score) Reached() bool { return s.Method == ICMP || s.Method == TCP }

// Beats reports whether one RTT or cost is clearly less than another: by both 2 ms and a tenth.
func Beats(ours, theirs time.Duration) bool { return theirs-ours >= max(2*time.Millisecond, theirs/10) }

// Cost is the RTT with a penalty for loss. Addresses are ranked by it.
func (s Score) Cost() time.Duration {
	return s.RTT + s.RTT*time.Duration(s.Loss)*lossWeight/100
}

// Proof says whether an address has shown that it serves the name.
type Proof struct {
	State  ProofState
	At     time.Time
	Until  time.Time // when a passed proof runs out
	Detail string    // why it did not pass
}

// Holds reports whether the proof passed and is in date.
func (p Proof) Holds(now time.Time) bool {
	return p.State == Proven && now.Before(p.Until) && p.At.Before(now.Add(clockSlack))
}

// Candidate returns the candidate with that address, or nil.
func (r *Record) Candidate(addr netip.Addr) *Candidate {
	for i := range r.Candidates {
		if r.Candidates[i].Addr == addr {
			return &r.Candidates[i]
		}
	}
	return nil
}

// Endpoint returns where clients of this name connect to addr.
func (r *Record) Endpoint(addr netip.Addr) netip.AddrPort {
	if r.Reference.Basis == ByWord {
		return netip.AddrPortFrom(addr, VerifyHTTP.port())
	}
	return netip.AddrPortFrom(addr, r.Verify.port())
}

// embargoed reports whether no source has returned c since the owner changed.
func (r *Record) embargoed(c *Candidate) bool {
	return c.Seen.Before(r.Embargo) && !r.Owner.Has(c.Addr)
}

// Add takes in an answer of a source, and reports whether it held an address
// that was unknown or embargoed, or lacked this witness.
func (r *Record) Add(source string, answer Answer, now time.Time) (news bool) {
	for _, addr := range answer.Addrs {
		c := r.Candidate(addr)
		if c == nil {
			// Until they are measured, there is no telling which are the best.
			if len(r.Candidates) >= maxUnranked && (source != OwnerSource || slices.Index(answer.Addrs, addr) >= maxPinned) {
				continue
			}
			r.Candidates = append(r.Candidates, Candidate{Addr: addr})
			c = &r.Candidates[len(r.Candidates)-1]
		}
		if c.Seen.IsZero() || r.embargoed(c) {
			news, c.Sources, c.Target, c.Via = true, nil, "", nil
		}
		unvouched := r.Unvouched(c, r.Owner) != ""
		if !slices.Contains(c.Sources, source) && len(c.Sources) < maxSources {
			c.Sources = append(c.Sources, source)
		}
		r.noteChain(c, answer)
		c.Seen = now
		news = news || unvouched && r.Unvouched(c, r.Owner) == ""
	}
	// Our own lookups may only ever see what is left of a TTL in some cache.
	if slices.ContainsFunc(answer.Addrs, r.Owner.Has) {
		r.set.ttl = max(r.set.ttl, answer.SetTTL)
		r.target.ttl = max(r.target.ttl, answer.ChainTTL)
	}
	return news
}

// noteChain keeps the owner's target if c ever came under it, and the latest of
// all other names on the way to it.
func (r *Record) noteChain(c *Candidate, answer Answer) {
	names := append([]string{c.Target, answer.Target}, answer.Via...)
	if c.Target != r.Owner.Target {
		c.Target = answer.Target
	}
	for _, name := range names {
		if name != "" && name != r.Name && name != c.Target && !slices.Contains(c.Via, name) {
			c.Via = append(c.Via, name)
		}
	}
	c.Via = c.Via[max(len(c.Via)-dnsname.MaxAliases, 0):]
}

// Rank sorts the candidates, best first, and keeps the best MaxCandidates. A stale score
// is no ground for losing an address, so as many again stay until they have a new one.
func (r *Record) Rank() { r.RankBy(func(c *Candidate) time.Duration { return c.Score.Cost() }) }

// RankBy is Rank by another cost than the score's.
func (r *Record) RankBy(cost func(*Candidate) time.Duration) {
	r.rankSets(cost)
	slices.SortFunc(r.Candidates, func(a, b Candidate) int {
		return cmp.Or(
			cmp.Compare(r.tier(&a), r.tier(&b)),
			cmp.Compare(cost(&a), cost(&b)),
			b.Seen.Compare(a.Seen),
			a.Addr.Compare(b.Addr))
	})
	pinned := r.pinned()
	spared := 0
	for i := len(r.Candidates) - 1; len(r.Candidates) > MaxCandidates+spared; i-- {
		switch c := &r.Candidates[i]; {
		case slices.Contains(pinned, c.Addr):
		case c.Score.Stale && len(r.Candidates) <= maxDoubted:
			spared++
		default:
			r.Candidates = slices.Delete(r.Candidates, i, i+1)
		}
	}
}

// tier puts what may be served ahead of what may not, so that near addresses
// which do not serve the site cannot crowd out those that do.
func (r *Record) tier(c *Candidate) int {
	switch {
	case !c.Score.Reached():
		return 2
	case c.Proof.State == Failed || c.Proof.State == Down || r.embargoed(c):
		return 1
	default:
		return 0
	}
}

// Expire drops the proofs that have run out and the candidates that no source
// returns any more. It reports whether anything changed.
func (r *Record) Expire(now time.Time) bool {
	before, changed := len(r.Candidates), false
	forgotten := func(c Candidate) bool { return now.Sub(c.Seen) > candidateLife }
	for i := range r.Candidates {
		switch c := &r.Candidates[i]; {
		case forgotten(*c):
			r.Evict(c, Expired, "no source has returned it for 21 days", now)
		case c.Proof.State == Proven && !c.Proof.Holds(now):
			r.Evict(c, Expired, "its proof ran out", now)
			changed = true
		}
	}
	r.Candidates = slices.DeleteFunc(r.Candidates, forgotten)
	return changed || len(r.Candidates) < before
}

// SetReference takes away all proofs if they were made on other terms, and reports
// whether it did. Scores are for a port, so they go if that changes.
func (r *Record) SetReference(reference Reference) (otherTerms bool) {
	old := r.Reference
	r.Reference = reference
	otherTerms = old.Basis != reference.Basis || old.Key != reference.Key || old.ECH != reference.ECH
	for i := 0; otherTerms && i < len(r.Candidates); i++ {
		r.Candidates[i].Proof = Proof{}
		if (old.Basis == ByWord) != (reference.Basis == ByWord) {
			r.Candidates[i].Score = Score{}
		}
	}
	return otherTerms
}
