package recursor

import (
	"slices"
	"sync/atomic"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/dnsclient"
	"github.com/activedns/activedns/internal/pipeline"
	"github.com/activedns/activedns/recursor/dnssec"
	"github.com/activedns/activedns/recursor/internal/scrub"
)

const (
	// A link is fetched again when it is used in the last tenth of its life,
	// unless that life is so short that it would be fetched all the time.
	prefetchPart   = 10
	minPrefetchTTL = 10 * time.Second
	// maxUncompressed is the most records whose owner is stored with each, which is quicker.
	maxUncompressed = 16
)

// link is what one zone says of one name: the answer, an alias or a denial. Its
// records are packed, so that their size is known whatever a server sends, the
// garbage collector need not read them, and each reply gets its own copy.
type link struct {
	kind    scrub.Kind
	target  string // of an alias
	verdict dnssec.Verdict
	plain   []byte // what every client gets
	signed  []byte // what a client that sets DO gets as well

	expires    time.Time
	ttl        time.Duration
	staleUntil time.Time
	prefetched atomic.Bool
	dropped    atomic.Uint64  // one, once it has left the cache
	edition    *atomic.Uint64 // see scrub.Reply
}

// Drop is called by the cache.
func (l *link) Drop() { l.dropped.Store(1) }

func (l *link) Size() int {
	const fixed = 192
	return fixed + len(l.target) + len(l.verdict.Reason) + cap(l.plain) + cap(l.signed)
}

func newLink(f *finding, maxStale time.Duration) (*link, error) {
	var plain, signed dns.Msg
	for _, set := range f.Answer {
		plain.Answer = append(plain.Answer, set.Records...)
		signed.Answer = appendSigs(signed.Answer, set)
	}
	if f.Synthetic != nil {
		plain.Answer = append(plain.Answer, f.Synthetic)
	}
	plain.Ns = f.SOA.Records
	signed.Ns = appendSigs(nil, f.SOA)
	for _, set := range f.Proofs {
		signed.Ns = appendSigs(append(signed.Ns, set.Records...), set)
	}
	l := &link{kind: f.Kind, target: f.Target, verdict: f.verdict, expires: f.expires(), ttl: f.ttl, edition: f.Edition}
	// No answer outlives its signatures, not even a stale one.
	l.staleUntil = f.learned.Add(min(f.ttl+max(maxStale, 0), f.signedFor))
	var err error
	l.plain, err = pack(&plain)
	if err != nil {
		return nil, err
	}
	l.signed, err = pack(&signed)
	return l, err
}

func appendSigs(records []dns.RR, set dnssec.Set) []dns.RR {
	for _, sig := range set.Sigs {
		records = append(records, sig)
	}
	return records
}

// pack fails unless the records can be read back.
func pack(msg *dns.Msg) ([]byte, error) {
	if len(msg.Answer)+len(msg.Ns) == 0 {
		return nil, nil
	}
	msg.Compress = len(msg.Answer) > maxUncompressed
	wire, err := msg.Pack()
	if err != nil {
		return nil, err
	}
	if msg.Compress {
		wire = slices.Clone(wire) // its buffer has the size that it would have had
	}
	if !slices.ContainsFunc(msg.Answer, intricate) && !slices.ContainsFunc(msg.Ns, intricate) {
		return wire, nil
	}
	return wire, dnsclient.Unpack(new(dns.Msg), wire)
}

// intricate is false for the common records, which are read back whenever they can be packed.
func intricate(rr dns.RR) bool {
	switch rr := rr.(type) {
	case *dns.A, *dns.AAAA, *dns.CNAME, *dns.PTR:
		return false
	case *dns.SOA:
		return rr.Mbox == "" // it was cut short
	}
	return true
}

func unpack(wire []byte) (answer, authority []dns.RR) {
	var msg dns.Msg
	if wire == nil || dnsclient.Unpack(&msg, wire) != nil {
		return nil, nil
	}
	return msg.Answer, msg.Ns
}

func (l *link) fresh(now time.Time) bool { return l != nil && now.Before(l.expires) }

// at returns the link with the TTL that it has left.
func (l *link) at(now time.Time) outcome {
	countdown := l.countdown()
	return outcome{link: l, ttl: countdown.TTL(now)}
}

func (l *link) countdown() pipeline.Countdown {
	return pipeline.Countdown{Expires: l.expires, Most: uint32((l.ttl + time.Second - 1) / time.Second)}
}

// due returns when a use of the link next needs more than its records.
func (l *link) due() time.Time {
	if l.ttl < minPrefetchTTL || l.prefetched.Load() {
		return l.expires
	}
	return l.expires.Add(-l.ttl/prefetchPart + 1)
}

// claimPrefetch reports true once, near the end of the life of a fresh link.
func (l *link) claimPrefetch(now time.Time) bool {
	return !now.Before(l.due()) && !l.prefetched.Swap(true)
}

// appendTo adds the link to a reply. turn rotates a set of addresses, since many
// clients use only the first.
func (l *link) appendTo(reply *dns.Msg, ttl uint32, do bool, turn uint16) {
	answer, authority := unpack(l.plain)
	if qtype := reply.Question[0].Qtype; l.kind == scrub.Answer && (qtype == dns.TypeA || qtype == dns.TypeAAAA) && len(answer) > 1 {
		first := int(turn) % len(answer)
		answer = slices.Concat(answer[first:], answer[:first])
	}
	if do {
		sigs, proofs := unpack(l.signed)
		answer, authority = append(answer, sigs...), append(authority, proofs...)
	}
	for _, rr := range answer {
		rr.Header().Ttl = ttl
	}
	for _, rr := range authority {
		rr.Header().Ttl = ttl
	}
	reply.Answer, reply.Ns = merge(reply.Answer, answer), merge(reply.Ns, authority)
	switch l.kind {
	case scrub.NameError:
		reply.Rcode = dns.RcodeNameError
	case scrub.Overflow:
		reply.Rcode = dns.RcodeYXDomain
	}
}

// merge leaves out what a section has already: two links may share a DNAME or a
// proof.
func merge(section, more []dns.RR) []dns.RR {
	if len(section) == 0 {
		return more
	}
	return append(section, slices.DeleteFunc(more, func(rr dns.RR) bool {
		return slices.ContainsFunc(section, func(old dns.RR) bool { return dns.IsDuplicate(rr, old) })
	})...)
}
