package subnet

import "net/netip"

// NAT64 is the well-known prefix of a NAT64 gateway (RFC 6052 section 2.1).
var NAT64 = netip.MustParsePrefix("64:ff9b::/96")

// Embed puts an IPv4 address after such a prefix, around the ninth byte, which stays
// zero (RFC 6052 section 2.2).
func Embed(prefix netip.Prefix, addr netip.Addr) netip.Addr {
	const reserved = 8
	ip, at := prefix.Masked().Addr().As16(), prefix.Bits()/8
	for _, b := range addr.AsSlice() {
		if at == reserved {
			at++
		}
		ip[at] = b
		at++
	}
	return netip.AddrFrom16(ip)
}
