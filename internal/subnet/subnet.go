// Package subnet says which network stands for an address, and names such a
// network to a name server (EDNS Client Subnet, RFC 7871).
package subnet

import (
	"errors"
	"fmt"
	"net/netip"

	"github.com/miekg/dns"
)

// Shared is the address space behind a carrier's NAT (RFC 6598).
var Shared = netip.MustParsePrefix("100.64.0.0/10")

// ErrOther marks a reply that does not echo the query's network.
var ErrOther = errors.New("the reply is for another subnet")

// Of returns the /24 or /48 of an address. That is the least that is routed by
// itself, and so the finest grain at which a CDN tells places apart.
func Of(addr netip.Addr) netip.Prefix {
	bits := 48
	if addr.Is4() {
		bits = 24
	}
	return netip.PrefixFrom(addr, bits).Masked()
}

// Parse reads a network in CIDR form, or a lone address as a network of one. IPv4 that
// is written as IPv6 becomes IPv4, or it would hold no address that we ever see.
func Parse(text string) (netip.Prefix, error) {
	network, err := netip.ParsePrefix(text)
	if addr, notAddr := netip.ParseAddr(text); notAddr == nil {
		network, err = addr.Prefix(addr.BitLen())
	}
	if err != nil {
		return netip.Prefix{}, fmt.Errorf("%.80q is not a network such as 192.0.2.0/24", text)
	}
	if addr := network.Addr(); addr.Is4In6() && network.Bits() >= 96 {
		return addr.Unmap().Prefix(network.Bits() - 96)
	}
	return network.Masked(), nil
}

// Attach has a query with EDNS ask on behalf of a network, unless that is the zero one.
func Attach(query *dns.Msg, network netip.Prefix) {
	if opt := query.IsEdns0(); network.IsValid() {
		opt.Option = append(opt.Option, &dns.EDNS0_SUBNET{
			Code: dns.EDNS0SUBNET, Family: family(network), SourceNetmask: uint8(network.Bits()), Address: network.Addr().AsSlice(),
		})
	}
}

// Scope returns the leading bits of the network that a reply holds for. By section
// 7.3 that is 0 with no option, and a reply with another option is dropped whole.
func Scope(reply *dns.Msg, network netip.Prefix) (scope int, err error) {
	opt := reply.IsEdns0()
	if opt == nil || !network.IsValid() {
		return 0, nil
	}
	for _, option := range opt.Option {
		if echo, ok := option.(*dns.EDNS0_SUBNET); ok {
			addr, _ := netip.AddrFromSlice(echo.Address)
			if echo.Family != family(network) || int(echo.SourceNetmask) != network.Bits() || !network.Contains(addr.Unmap()) {
				return 0, ErrOther
			}
			scope = int(echo.SourceScope)
		}
	}
	return scope, nil
}

// family is IANA's number for that of a network.
func family(network netip.Prefix) uint16 {
	if network.Addr().Is4() {
		return 1
	}
	return 2
}
