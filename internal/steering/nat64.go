package steering

import (
	"context"
	"net/netip"
	"slices"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/dnsname"
	"github.com/activedns/activedns/internal/pipeline"
	"github.com/activedns/activedns/internal/subnet"
	"github.com/activedns/activedns/table"
)

// gateway returns the NAT64 prefix under which DNS64 has made up the addresses of a reply.
func (s *Stage) gateway(reply *dns.Msg) (netip.Prefix, bool) {
	if reply == nil {
		return netip.Prefix{}, false
	}
	for _, rr := range reply.Answer {
		if aaaa, ok := rr.(*dns.AAAA); ok {
			addr, _ := netip.AddrFromSlice(aaaa.AAAA)
			if i := slices.IndexFunc(s.cfg.NAT64, func(p netip.Prefix) bool { return p.Contains(addr) }); i >= 0 {
				return s.cfg.NAT64[i], true
			}
			return subnet.NAT64, subnet.NAT64.Contains(addr)
		}
	}
	return netip.Prefix{}, false
}

// native takes such addresses out of a reply of our own. They are not the owner's.
func (s *Stage) native(reply *dns.Msg) *dns.Msg {
	if _, madeUp := s.gateway(reply); madeUp {
		reply.Answer = slices.DeleteFunc(reply.Answer, func(rr dns.RR) bool { return rr.Header().Rrtype == dns.TypeAAAA })
	}
	return reply
}

// translate steers a result that DNS64 has made, by the name's IPv4 record.
func (s *Stage) translate(ctx context.Context, q pipeline.Query, block *Block, made pipeline.Result, prefix netip.Prefix) (pipeline.Result, *Outcome) {
	r := new(Outcome)
	s.Consult(ctx, block, table.Key{Name: dnsname.Plain(q.Asked)}, r)
	// The well-known prefix is not for private addresses (RFC 6052 section 3.1).
	r.steers = r.steers && (prefix != subnet.NAT64 || !slices.ContainsFunc(r.Addrs, netip.Addr.IsPrivate))
	if !r.steers {
		r.narrow(&made)
		return made, r
	}
	// Signatures would be those of the IPv4 addresses.
	query := new(dns.Msg).SetQuestion(q.Msg.Question[0].Name, dns.TypeA)
	query.Id = q.Msg.Id
	result := r.answer(query)
	for i, rr := range result.Reply.Answer {
		if a, ok := rr.(*dns.A); ok {
			addr, _ := netip.AddrFromSlice(a.A)
			a.Hdr.Rrtype = dns.TypeAAAA
			result.Reply.Answer[i] = table.AddressRecord(a.Hdr, subnet.Embed(prefix, addr))
		}
	}
	result.Reply.Question, result.Reply.CheckingDisabled = q.Msg.Question, q.Msg.CheckingDisabled
	if opt := q.Msg.IsEdns0(); opt != nil {
		result.Reply.SetEdns0(pipeline.UDPSize, opt.Do())
	}
	if made.Lease == nil {
		result.Lease = nil
	} else {
		result.Lease.Narrow(*made.Lease)
	}
	return result, r
}
