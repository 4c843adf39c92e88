package table

import (
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/dnsname"
)

const (
	maxTTL   = 24 * time.Hour // no cache is assumed to keep an answer longer
	maxAddrs = 128            // a larger set is no web site's, and is left alone
)

// Answer is what one source says of a name's addresses in one family.
type Answer struct {
	Addrs  []netip.Addr // sorted; empty if the source gave none
	Target string       // the end of the CNAME chain, or the name itself
	Via    []string     // the names between the two; they are not stored

	TTL      time.Duration // the least in the chain and the final set
	ChainTTL time.Duration // the greatest
	SetTTL   time.Duration // that of the final set

	Signed      bool // the final set has a signature
	ChainSigned bool // an alias on the way to it has one
	// Signers names the keys that have signed the final set, and the wildcard if
	// it came from one. Answers that agree in it validate by the same records.
	Signers string
}

// Has reports whether addr is in the final set.
func (a Answer) Has(addr netip.Addr) bool {
	_, found := slices.BinarySearchFunc(a.Addrs, addr, netip.Addr.Compare)
	return found
}

// LeadsThrough reports whether the target, or a name on the way to it, matches.
func (a Answer) LeadsThrough(match func(name string) bool) bool {
	return match(a.Target) || slices.ContainsFunc(a.Via, match)
}

// ReadAnswer follows the chain of a reply from the key's name. Records that are
// off the chain are ignored.
func ReadAnswer(reply *dns.Msg, key Key) Answer {
	if reply.Rcode != dns.RcodeSuccess || reply.Truncated {
		return Answer{}
	}
	answer := Answer{TTL: maxTTL, Signed: reply.AuthenticatedData}
	target := key.Name + "."
	for hops := 0; ; hops++ {
		alias := aliasOf(reply, target)
		if alias == nil {
			break
		}
		if hops == dnsname.MaxAliases {
			return Answer{}
		}
		if hops > 0 {
			answer.Via = append(answer.Via, dnsname.Plain(target))
		}
		answer.note(alias)
		target = alias.Target
	}
	for _, rr := range reply.Answer {
		final := strings.EqualFold(rr.Header().Name, target)
		if sig, ok := rr.(*dns.RRSIG); ok {
			answer.Signed = answer.Signed || final && sig.TypeCovered == key.Family.Type()
			answer.ChainSigned = answer.ChainSigned || sig.TypeCovered == dns.TypeCNAME || sig.TypeCovered == dns.TypeDNAME
		} else if addr := addrOf(rr); final && rr.Header().Rrtype == key.Family.Type() && addr.IsValid() {
			answer.SetTTL = max(answer.SetTTL, answer.note(rr))
			answer.Addrs = append(answer.Addrs, addr)
		}
	}
	if len(answer.Addrs) == 0 || len(answer.Addrs) > maxAddrs {
		return Answer{}
	}
	slices.SortFunc(answer.Addrs, netip.Addr.Compare)
	answer.Addrs = slices.Compact(answer.Addrs)
	answer.Target = dnsname.Plain(target)
	answer.Signers = signersOf(Signatures(reply, Key{Name: answer.Target, Family: key.Family}))
	return answer
}

func (a *Answer) note(rr dns.RR) time.Duration {
	ttl := min(time.Duration(rr.Header().Ttl)*time.Second, maxTTL)
	a.TTL, a.ChainTTL = min(a.TTL, ttl), max(a.ChainTTL, ttl)
	return ttl
}

func aliasOf(reply *dns.Msg, name string) *dns.CNAME {
	for _, rr := range reply.Answer {
		if alias, ok := rr.(*dns.CNAME); ok && strings.EqualFold(alias.Hdr.Name, name) {
			return alias
		}
	}
	return nil
}

// addrOf leaves an IPv4-mapped AAAA mapped, which puts it in a special-purpose range.
func addrOf(rr dns.RR) netip.Addr {
	var addr netip.Addr
	switch rr := rr.(type) {
	case *dns.A:
		addr, _ = netip.AddrFromSlice(rr.A.To4())
	case *dns.AAAA:
		addr, _ = netip.AddrFromSlice(rr.AAAA.To16())
	}
	return addr
}

// AddressRecord returns the A or AAAA record of an address, by the header's type.
func AddressRecord(header dns.RR_Header, addr netip.Addr) dns.RR {
	if header.Rrtype == dns.TypeA {
		return &dns.A{Hdr: header, A: addr.AsSlice()}
	}
	return &dns.AAAA{Hdr: header, AAAA: addr.AsSlice()}
}
