package dnsclient

import (
	"fmt"
	"net/netip"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/pipeline"
)

// NewQuery returns a recursive query with EDNS. The name's final dot may be left out.
func NewQuery(name string, qtype uint16) *dns.Msg {
	return new(dns.Msg).SetQuestion(dns.Fqdn(name), qtype).SetEdns0(pipeline.UDPSize, false)
}

// RetryTruncated has send ask a server, and ask again over TCP if a reply over
// UDP is truncated (RFC 7766 section 5). Unless mayRetry is nil it comes in
// between: it may wait for the caller's turn, or let the truncated reply stand.
func RetryTruncated(server Server, send func(Server) (*dns.Msg, error), mayRetry func() bool) (*dns.Msg, error) {
	reply, err := send(server)
	if err != nil || !reply.Truncated || server.Transport != UDP || mayRetry != nil && !mayRetry() {
		return reply, err
	}
	server.Transport = TCP
	return send(server)
}

// Conclusive reports whether a reply says what there is of a name, if only that
// it does not exist. Any other is the server's failure or refusal.
func Conclusive(reply *dns.Msg) bool {
	return reply.Rcode == dns.RcodeSuccess || reply.Rcode == dns.RcodeNameError
}

// Rcode names a reply's response code.
func Rcode(reply *dns.Msg) string {
	if name, ok := dns.RcodeToString[reply.Rcode]; ok {
		return name
	}
	return fmt.Sprint("RCODE", reply.Rcode)
}

// Address returns the address in an A or AAAA record, and else the zero Addr. An
// IPv4-mapped AAAA stays mapped.
func Address(rr dns.RR) (addr netip.Addr) {
	switch rr := rr.(type) {
	case *dns.A:
		addr, _ = netip.AddrFromSlice(rr.A.To4())
	case *dns.AAAA:
		addr, _ = netip.AddrFromSlice(rr.AAAA)
	}
	return addr
}

// Addresses returns all those in a reply's answer, unmapped, whatever their names.
func Addresses(reply *dns.Msg, qtype uint16) (addrs []netip.Addr) {
	for _, rr := range reply.Answer {
		if addr := Address(rr); addr.IsValid() && rr.Header().Rrtype == qtype {
			addrs = append(addrs, addr.Unmap())
		}
	}
	return addrs
}
