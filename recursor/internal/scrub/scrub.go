// Package scrub reads a server's reply: it says what kind of reply it is, and
// keeps only the records that answer the question and that the server has the
// right to give (RFC 2181 section 5.4.1, RFC 5452 section 6).
package scrub

import (
	"slices"
	"sync/atomic"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/recursor/dnssec"
	"github.com/activedns/activedns/recursor/internal/names"
)

const (
	// maxProofs bounds the NSEC and NSEC3 sets kept. A proof needs three, but a
	// reply may carry those of a whole chain of aliases.
	maxProofs = 12
	// maxSets bounds the sets kept of an answer to ANY (RFC 8482 section 4.1).
	maxSets = 16
)

// Kind is what a reply says.
type Kind uint8

// The kinds of reply.
const (
	Lame      Kind = iota // an error, or a referral that leads no closer
	Answer                // the records asked for
	Alias                 // a CNAME, perhaps made from a DNAME
	NoData                // the name has no records of this type
	NameError             // the name does not exist
	Overflow              // a DNAME makes the name too long (RFC 6672 section 2.2)
	Referral              // ask the servers of a zone further down
)

func (k Kind) String() string {
	return [...]string{"no usable reply", "answer", "alias", "no data", "no such name", "name too long", "referral"}[k]
}

// Question is what was asked of which zone's server. Names are canonical.
type Question struct {
	Zone, Name string
	Type       uint16
	// AnyGlue keeps the addresses of name servers outside Zone.
	AnyGlue bool
	// Recursive says that the server was asked as a resolver, so that an answer from its
	// cache is as good as any, and a referral is of no use.
	Recursive bool
}

// Reply is what is left of a message. Its records are copies, with owners in
// lower case.
type Reply struct {
	Kind Kind
	// Answer is about the name asked and no other. The rest of a chain of aliases
	// is dropped, since it may lie beyond a zone cut that the reply does not show.
	Answer []dnssec.Set
	// Synthetic is the CNAME that follows from the DNAME in Answer.
	Synthetic *dns.CNAME
	Target    string // of an alias
	SOA       dnssec.Set
	Proofs    []dnssec.Set // NSEC and NSEC3

	Cut     string // the zone of a referral
	DS      dnssec.Set
	Servers []Server // of a referral, or else those that Zone lists for itself
	TTL     uint32   // the shortest of Servers and their addresses

	// Hearsay marks a reply out of a recursive server's cache, or a denial with no
	// sign that the server has the zone.
	Hearsay bool
	// Edition is for the caller to set if the reply is from a copy of our own. It is
	// raised when that copy is replaced.
	Edition *atomic.Uint64
}

// Read scrubs msg, which it leaves unchanged.
func Read(msg *dns.Msg, q Question) *Reply {
	r := &Reply{Hearsay: msg.RecursionAvailable && !msg.Authoritative}
	if msg.Truncated || msg.Rcode != dns.RcodeSuccess && msg.Rcode != dns.RcodeNameError && msg.Rcode != dns.RcodeYXDomain {
		return r
	}
	r.readAnswer(msg.Answer, q)
	// The rcode is about the last name in a chain of aliases (RFC 6604 section 3).
	if msg.Rcode == dns.RcodeYXDomain && r.Kind != Overflow && r.Kind != Alias {
		return &Reply{}
	}
	r.Proofs = proofs(msg.Ns, q.Zone)
	soa, cut := closest(msg.Ns, q.Name, dns.TypeSOA), closest(msg.Ns, q.Name, dns.TypeNS)
	refers := msg.Rcode == dns.RcodeSuccess && soa == "" && cut != "" && names.Below(cut, q.Zone)
	switch {
	case q.Recursive:
		return r.resolved(msg, soa, cut, q)
	case refers && q.Type == dns.TypeDS && cut == q.Name && r.Kind == Lame:
		r.readDS(msg, q)
	// Some parents put their glue in the answer section as well.
	case refers && (r.Kind == Lame || r.Kind == Answer && !msg.Authoritative && !r.Hearsay && q.Type != dns.TypeDS):
		*r = Reply{Kind: Referral, Cut: cut, Proofs: r.Proofs, Hearsay: r.Hearsay, DS: collect(msg.Ns, cut, dns.TypeDS)}
		r.readServers(msg.Ns, append(slices.Clip(msg.Answer), msg.Extra...), cut, q)
		if len(r.Servers) == 0 {
			return &Reply{}
		}
	case r.Kind == Answer && q.Type == dns.TypeNS && q.Name == q.Zone:
		r.readServers(msg.Answer, msg.Extra, q.Zone, q)
	case r.Kind != Lame:
		r.readServers(msg.Ns, msg.Extra, q.Zone, q)
	case msg.Rcode == dns.RcodeNameError:
		r.deny(NameError, msg, soa, q)
	case soa != "" || cut == "" || cut == q.Zone && msg.Authoritative:
		r.deny(NoData, msg, soa, q) // the forms of RFC 2308 section 2.2
	default:
		return &Reply{}
	}
	return r
}

// resolved completes the reply of a resolver.
func (r *Reply) resolved(msg *dns.Msg, soa, cut string, q Question) *Reply {
	switch {
	case r.Kind != Lame:
	case msg.Rcode == dns.RcodeNameError:
		r.deny(NameError, msg, soa, q)
	case soa != "" || cut == "" && msg.RecursionAvailable || msg.Authoritative:
		r.deny(NoData, msg, soa, q)
	default:
		return &Reply{}
	}
	r.Hearsay = false
	return r
}

func (r *Reply) deny(kind Kind, msg *dns.Msg, soa string, q Question) {
	r.Kind = kind
	if soa != "" && names.Within(soa, q.Zone) {
		r.SOA = single(collect(msg.Ns, soa, dns.TypeSOA))
	}
	r.Hearsay = r.Hearsay || !msg.Authoritative && soa == "" && len(r.Proofs) == 0
}

// readDS reads a referral to the very zone whose DS was asked for. The child
// does not have it, so the referral is all the answer there is.
func (r *Reply) readDS(msg *dns.Msg, q Question) {
	r.Kind = NoData
	if ds := collect(msg.Ns, q.Name, dns.TypeDS); ds.Records != nil {
		r.Kind, r.Answer = Answer, []dnssec.Set{ds}
	}
}

func (r *Reply) readAnswer(section []dns.RR, q Question) {
	if r.readDNAME(section, q) {
		return
	}
	for _, rrtype := range wanted(section, q) {
		if set := collect(section, q.Name, rrtype); set.Records != nil {
			r.Kind, r.Answer = Answer, append(r.Answer, single(set))
		}
	}
	if r.Kind == Answer && q.Type != dns.TypeCNAME {
		return
	}
	if set := single(collect(section, q.Name, dns.TypeCNAME)); set.Records != nil {
		r.Kind, r.Answer = Alias, []dnssec.Set{set}
		r.Target = dns.CanonicalName(set.Records[0].(*dns.CNAME).Target)
	}
}

// readDNAME makes the CNAME itself, since the server's has no signature (RFC
// 6672 section 5.3.1).
func (r *Reply) readDNAME(section []dns.RR, q Question) bool {
	if q.Name == q.Zone {
		return false
	}
	owner := closest(section, names.Parent(q.Name), dns.TypeDNAME)
	if owner == "" || !names.Within(owner, q.Zone) {
		return false
	}
	set := single(collect(section, owner, dns.TypeDNAME))
	dname := set.Records[0].(*dns.DNAME)
	r.Kind, r.Answer = Overflow, []dnssec.Set{set}
	if target, ok := names.Rebase(q.Name, owner, dns.CanonicalName(dname.Target)); ok {
		header := dns.RR_Header{Name: q.Name, Rrtype: dns.TypeCNAME, Class: dns.ClassINET, Ttl: dname.Hdr.Ttl}
		r.Kind, r.Target, r.Synthetic = Alias, target, &dns.CNAME{Hdr: header, Target: target}
	}
	return true
}
