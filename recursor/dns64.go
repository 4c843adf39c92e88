package recursor

import (
	"encoding/hex"
	"net"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/recursor/dnssec"
	"github.com/activedns/activedns/recursor/internal/cache"
	"github.com/activedns/activedns/recursor/internal/scrub"
)

// dns64TTL is the most for a made-up address when no denial gives a TTL (RFC 6147
// section 5.1.7).
const dns64TTL = 600

// reservedByte stays zero in every address (RFC 6052 section 2.2).
const reservedByte = 8

var wellKnownPrefix = netip.MustParsePrefix("64:ff9b::/96")

func (r *Recursor) translates() bool {
	prefix := r.cfg.DNS64
	return prefix.Addr().Is6() && prefix.IsValid() && prefix.Bits() <= 96
}

// translate gives a name that has only IPv4 addresses the IPv6 addresses by which
// a NAT64 gateway reaches them (RFC 6147 section 5.1). A client that validates
// for itself would reject those, and gets the reply as it is. A bogus answer may
// hide true addresses, so it stays a failure (section 5.5).
func (r *Recursor) translate(query *dns.Msg, used *usedLinks, step func(cache.Key) outcome) *dns.Msg {
	bogus := false
	reply := r.respond(query, used, func(key cache.Key) outcome {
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
	used.forgo()
	ttl := uint32(dns64TTL)
	if len(reply.Ns) > 0 {
		ttl = reply.Ns[0].Header().Ttl
	}
	forIPv4 := query.Copy()
	forIPv4.Question[0].Qtype = dns.TypeA
	made := r.respond(forIPv4, nil, step)
	// With no word on its IPv4 addresses, the name may well have some (section 5.1.6).
	if made.Rcode == dns.RcodeServerFailure {
		made.Question = reply.Question
		return made
	}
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

// reverse64 returns the alias from an address under the prefix to the reverse name of the
// IPv4 address within it (RFC 6147 section 5.3.1), or nil.
func (r *Recursor) reverse64(key cache.Key, now time.Time) *link {
	if key.Type != dns.TypePTR || !r.translates() || r.routeTo(key.Name).private() {
		return nil
	}
	addr, ok := extract(r.cfg.DNS64, reversed(key.Name))
	if !ok {
		return nil
	}
	target, _ := dns.ReverseAddr(addr.String()) // it is an address
	alias := &dns.CNAME{Hdr: dns.RR_Header{Name: key.Name, Rrtype: dns.TypeCNAME, Class: dns.ClassINET}, Target: target}
	l := &link{kind: scrub.Alias, target: target, verdict: dnssec.Verdict{Status: dnssec.Insecure}, ttl: min(seconds(dns64TTL), r.cfg.MaxTTL)}
	l.expires = now.Add(l.ttl)
	l.plain, _ = pack(&dns.Msg{Answer: []dns.RR{alias}})
	return l
}

// reversed returns the IPv6 address that a name under ip6.arpa stands for, or the zero Addr.
func reversed(name string) netip.Addr {
	nibbles, ok := strings.CutSuffix(name, ".ip6.arpa.")
	labels := strings.Split(nibbles, ".")
	slices.Reverse(labels)
	ip, err := hex.DecodeString(strings.Join(labels, ""))
	if !ok || err != nil || len(ip) != net.IPv6len || len(labels) != 2*net.IPv6len {
		return netip.Addr{}
	}
	return netip.AddrFrom16([net.IPv6len]byte(ip))
}

// extract undoes embed.
func extract(prefix netip.Prefix, addr netip.Addr) (netip.Addr, bool) {
	if !prefix.Contains(addr) {
		return netip.Addr{}, false
	}
	ip, at := addr.AsSlice(), prefix.Bits()/8
	if at <= reservedByte {
		ip = slices.Delete(ip, reservedByte, reservedByte+1)
	}
	within := netip.AddrFrom4([net.IPv4len]byte(ip[at:]))
	return within, slices.Equal(embed(prefix, within), addr.AsSlice())
}

// embed puts an IPv4 address after the prefix, around the reserved byte.
func embed(prefix netip.Prefix, addr netip.Addr) []byte {
	ip, at := prefix.Masked().Addr().AsSlice(), prefix.Bits()/8
	for _, b := range addr.AsSlice() {
		if at == reservedByte {
			at++
		}
		ip[at] = b
		at++
	}
	return ip
}
