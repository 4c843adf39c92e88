package table

import (
	"cmp"
	"fmt"
	"math"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/dnsname"
)

const (
	// maxSets bounds the signed sets of a record, and maxUnrankedSets those that it
	// may have until they are measured.
	maxSets, maxUnrankedSets = 6, 24
	// maxDoubtedSets is how many it keeps while their order is in doubt. It leaves room for news.
	maxDoubtedSets = maxUnrankedSets - maxSets
	// maxSetAddrs and maxSignatures bound one of them.
	maxSetAddrs, maxSignatures = 8, 4
	// signatureSlack allows for a validating client whose clock is ahead.
	signatureSlack = time.Minute
)

// SignedSet is the whole answer that the owner of a signed name gives to somebody
// else. Its signatures have been verified.
type SignedSet struct {
	Addrs      []netip.Addr // sorted
	Target     string
	Signers    string        // as in Answer
	Signatures []string      // RRSIG records, as text
	TTL        time.Duration // the most that they allow
	Expires    time.Time     // the first of them
	Seen       time.Time     // when a source last returned it
}

// Until returns the last time at which the set may go out with a TTL.
func (s *SignedSet) Until(ttl time.Duration) time.Time { return s.Expires.Add(-ttl - signatureSlack) }

// Records returns the set's signatures.
func (s *SignedSet) Records() (records []dns.RR, err error) {
	for _, text := range s.Signatures {
		rr, _ := dns.NewZoneParser(strings.NewReader(text+"\n"), ".", "").Next()
		if _, ok := rr.(*dns.RRSIG); !ok {
			return nil, fmt.Errorf("%.80q is not an RRSIG record", text)
		}
		records = append(records, rr)
	}
	return records, nil
}

// Signatures returns those of a reply that cover the addresses at a key's name.
func Signatures(reply *dns.Msg, key Key) (sigs []*dns.RRSIG) {
	for _, rr := range reply.Answer {
		if sig, ok := rr.(*dns.RRSIG); ok && sig.TypeCovered == key.Family.Type() && dnsname.Plain(sig.Hdr.Name) == key.Name {
			sigs = append(sigs, sig)
		}
	}
	return sigs
}

func signersOf(sigs []*dns.RRSIG) string {
	if len(sigs) > maxSignatures {
		return ""
	}
	var signers []string
	for _, sig := range sigs {
		signers = append(signers, fmt.Sprintf("%s/%d/%d/%d", dnsname.Plain(sig.SignerName), sig.Algorithm, sig.KeyTag, sig.Labels))
	}
	slices.Sort(signers)
	return strings.Join(slices.Compact(signers), " ")
}

// Fits reports whether a set could stand in for the owner's: at the end of the
// same chain, under the same keys, and seen since the site last moved.
func (r *Record) Fits(s *SignedSet, owner Answer) bool {
	return owner.Signed && s.Signers != "" && s.Signers == owner.Signers && s.Target == owner.Target &&
		!s.Seen.Before(r.Embargo) && len(s.Addrs) > 0 && len(s.Addrs) <= maxSetAddrs && !slices.Equal(s.Addrs, owner.Addrs)
}

// AddSet takes in a set that fits, and reports whether it is news.
func (r *Record) AddSet(s SignedSet) (news bool) {
	if !r.Fits(&s, r.Owner) {
		return false
	}
	i := slices.IndexFunc(r.Sets, func(old SignedSet) bool { return slices.Equal(old.Addrs, s.Addrs) })
	switch {
	case i < 0 && len(r.Sets) >= maxUnrankedSets:
		return false
	case i < 0:
		r.Sets = append(r.Sets, s)
		return true
	case r.Fits(&r.Sets[i], r.Owner) && r.Sets[i].Expires.After(s.Expires): // from a cache that is behind
		r.Sets[i].Seen = s.Seen
		return false
	}
	news = !r.Fits(&r.Sets[i], r.Owner)
	r.Sets[i] = s
	return news
}

func (r *Record) inSet(addr netip.Addr, owner Answer) bool {
	return slices.ContainsFunc(r.Sets, func(s SignedSet) bool { return slices.Contains(s.Addrs, addr) && r.Fits(&s, owner) })
}

// SetCost returns the mean over a set's addresses. It fails unless all of them answer.
func (r *Record) SetCost(s *SignedSet, cost func(*Candidate) time.Duration) (time.Duration, bool) {
	var sum time.Duration
	for _, addr := range s.Addrs {
		c := r.Candidate(addr)
		if c == nil || !c.Score.Reached() {
			return 0, false
		}
		sum += cost(c)
	}
	return sum / time.Duration(max(len(s.Addrs), 1)), true
}

// rankSets keeps the best, and those that may yet be: they are still to be measured,
// or to be measured again, or would be the nearest if they were mended.
func (r *Record) rankSets(cost func(*Candidate) time.Duration) {
	mean := func(s SignedSet, cost func(*Candidate) time.Duration) time.Duration {
		mean, ok := r.SetCost(&s, cost)
		if !ok || !r.Fits(&s, r.Owner) {
			return math.MaxInt64
		}
		return mean
	}
	place := func(s SignedSet) time.Duration {
		return mean(s, func(c *Candidate) time.Duration { return cost(c) + time.Duration(r.tier(c))*time.Minute })
	}
	slices.SortStableFunc(r.Sets, func(a, b SignedSet) int { return cmp.Compare(place(a), place(b)) })
	kept := r.Sets[:min(len(r.Sets), maxSets)]
	for _, s := range r.Sets[len(kept):] {
		unmeasured := r.anyScore(s, func(score Score) bool { return score.Method == Unmeasured })
		inDoubt := r.anyScore(s, func(score Score) bool { return score.Stale }) || mean(s, cost) < mean(kept[0], cost)
		if unmeasured || inDoubt && len(kept) < maxDoubtedSets {
			kept = append(kept, s)
		}
	}
	r.Sets = kept
}

// anyScore reports whether a set fits, and the score of one of its addresses is of some kind.
func (r *Record) anyScore(s SignedSet, is func(Score) bool) bool {
	return r.Fits(&s, r.Owner) && slices.ContainsFunc(s.Addrs, func(addr netip.Addr) bool {
		c := r.Candidate(addr)
		return c != nil && is(c.Score)
	})
}

// RenewSetsAt returns when the resolvers should be asked for new signatures: half way
// from their last answer to the end of the first set. It is zero with no set.
func (r *Record) RenewSetsAt() (at time.Time) {
	// minGap spares the resolvers a name whose signatures are always about to end.
	const minGap = 5 * time.Minute
	i := slices.IndexFunc(r.Sets, func(s SignedSet) bool { return r.Fits(&s, r.Owner) && s.Expires.After(r.Asked) })
	if i < 0 {
		return time.Time{}
	}
	return r.Asked.Add(max(r.Sets[i].Until(0).Sub(r.Asked)/2, minGap))
}
