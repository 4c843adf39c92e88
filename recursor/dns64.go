package recursor

import (
	"net/netip"
	"slices"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/recursor/internal/cache"
	"github.com/activedns/activedns/recursor/internal/scrub"
)

// dns64TTL is the most for a made-up address when no denial gives a TTL (RFC 6147
// section 5.1.7).
const dns64TTL = 600

var wellKnownPrefix = netip.MustParsePrefix("64:ff9b::/96")

// translate gives a name that has only IPv4 addresses the IPv6 addresses by which
// a NAT64 gateway reaches them (RFC 6147 section 5.1). A client that validates
// for itself would reject those, and gets the reply as it is. A bogus answer may
// hide true addresses, so it stays a failure (section 5.5).
func (r *Recursor) translate(query *dns.Msg, step func(cache.Key) outcome) *dns.Msg {
	bogus := false
	reply := r.respond(query, nil, func(key cache.Key) outcome {
		out := step(key)
		bogus = out.fault != nil && out.fault.bogus
		return out
	})
	native := func(rr dns.RR) bool {
		addr, ok := scrub.Address(rr)
		return ok && !addr.Is4In6()
	}
	if reply.Rcode != dns.RcodeSuccess && reply.Rcode != dns.RcodeServerFailure ||
		bogus || query.CheckingDisabled || slices.ContainsFunc(reply.Answer, native) {
		return reply
	}
	ttl := uint32(dns64TTL)
	if len(reply.Ns) > 0 {
		ttl = reply.Ns[0].Header().Ttl
	}
	forIPv4 := query.Copy()
	forIPv4.Question[0].Qtype = dns.TypeA
	made := r.respond(forIPv4, nil, step)
	var answer []dns.RR
	for _, rr := range made.Answer {
		addr, isAddr := scrub.Address(rr)
		sig, isSig := rr.(*dns.RRSIG)
		switch {
		case isAddr && r.cfg.DNS64 == wellKnownPrefix && (addr.IsPrivate() || !addr.IsGlobalUnicast()): // RFC 6052 section 3.1
		case isAddr:
			header := dns.RR_Header{Name: rr.Header().Name, Rrtype: dns.TypeAAAA, Class: dns.ClassINET, Ttl: min(rr.Header().Ttl, ttl)}
			answer = append(answer, &dns.AAAA{Hdr: header, AAAA: embed(r.cfg.DNS64, addr)})
		case !isSig || sig.TypeCovered != dns.TypeA:
			answer = append(answer, rr)
		}
	}
	if !slices.ContainsFunc(answer, native) {
		return reply
	}
	made.Question, made.Answer, made.Ns, made.AuthenticatedData = reply.Question, answer, nil, false
	return made
}

// embed puts an IPv4 address after the prefix, around the ninth byte, which stays
// zero (RFC 6052 section 2.2).
func embed(prefix netip.Prefix, addr netip.Addr) []byte {
	const reserved = 8
	ip, at := prefix.Masked().Addr().AsSlice(), prefix.Bits()/8
	for _, b := range addr.AsSlice() {
		if at == reserved {
			at++
		}
		ip[at] = b
		at++
	}
	return ip
}
