package simnet

import (
	"net/netip"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/pipeline"
)

// Reply returns a resolver's reply to a query, with those of addrs that are of
// the type asked for.
func Reply(query *dns.Msg, ttl time.Duration, addrs ...netip.Addr) *dns.Msg {
	reply, q := new(dns.Msg).SetReply(query), query.Question[0]
	reply.RecursionAvailable = true
	for _, addr := range addrs {
		if FamilyOf(addr).Type() == q.Qtype {
			reply.Answer = append(reply.Answer, addressRecord(q.Name, ttl, addr))
		}
	}
	return reply
}

// Subnet returns the client subnet that a message names (RFC 7871). It is not
// valid if there is none, or its length is zero.
func Subnet(m *dns.Msg) netip.Prefix {
	opt := m.IsEdns0()
	if opt == nil {
		return netip.Prefix{}
	}
	for _, option := range opt.Option {
		if subnet, ok := option.(*dns.EDNS0_SUBNET); ok && subnet.SourceNetmask > 0 {
			addr, _ := netip.AddrFromSlice(subnet.Address)
			prefix, _ := addr.Unmap().Prefix(int(subnet.SourceNetmask))
			return prefix
		}
	}
	return netip.Prefix{}
}

// SetSubnet makes a client subnet the one option of a message.
func SetSubnet(m *dns.Msg, subnet netip.Prefix, scope int) {
	if m.IsEdns0() == nil {
		m.SetEdns0(pipeline.UDPSize, false)
	}
	m.IsEdns0().Option = []dns.EDNS0{&dns.EDNS0_SUBNET{
		Code: dns.EDNS0SUBNET, Family: 1 + uint16(FamilyOf(subnet.Addr())), Address: subnet.Addr().AsSlice(),
		SourceNetmask: uint8(subnet.Bits()), SourceScope: uint8(scope),
	}}
}

func addressRecords(name string, ttl time.Duration, addrs []netip.Addr) []dns.RR {
	set := make([]dns.RR, len(addrs))
	for i, addr := range addrs {
		set[i] = addressRecord(name, ttl, addr)
	}
	return set
}

func addressRecord(name string, ttl time.Duration, addr netip.Addr) dns.RR {
	if addr.Is4() {
		return &dns.A{Hdr: header(name, dns.TypeA, ttl), A: addr.AsSlice()}
	}
	return &dns.AAAA{Hdr: header(name, dns.TypeAAAA, ttl), AAAA: addr.AsSlice()}
}

func header(name string, rrtype uint16, ttl time.Duration) dns.RR_Header {
	return dns.RR_Header{Name: name, Rrtype: rrtype, Class: dns.ClassINET, Ttl: seconds(ttl)}
}

func seconds(d time.Duration) uint32 { return uint32(max(d, 0) / time.Second) }
