package host

import (
	"net"
	"net/netip"

	"github.com/miekg/dns"
)

// Client returns the address that a query came from, with no zone.
func Client(w dns.ResponseWriter) netip.Addr {
	var from netip.AddrPort
	switch addr := w.RemoteAddr().(type) {
	case *net.UDPAddr:
		from = addr.AddrPort()
	case *net.TCPAddr:
		from = addr.AddrPort()
	case net.Addr:
		from, _ = netip.ParseAddrPort(addr.String())
	}
	return from.Addr().Unmap().WithZone("")
}
