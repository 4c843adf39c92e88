package edge

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"testing"

	"github.com/coredns/coredns/core/dnsserver"
	"github.com/coredns/coredns/request"
	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/transfer"
	"github.com/activedns/activedns/plugin/internal/chain"
)

func TestAPrimaryNeedNotBeAClientToNotify(t *testing.T) {
	_, b := start(t)
	checks := make(chan transfer.State, 10)
	go transfer.New(transfer.Config{
		Zone: "followed.", Primaries: []netip.AddrPort{netip.MustParseAddrPort("203.0.113.1:53")},
		Dial:    func(context.Context, netip.AddrPort) (net.Conn, error) { return nil, errors.New("no network") },
		Changed: func(s transfer.State) { checks <- s },
	}, nil).Run(t.Context())
	<-checks
	for _, c := range []struct {
		zone, from    string
		rcode         int
		authoritative bool
	}{
		{"followed.", "203.0.113.1", dns.RcodeSuccess, true},
		{"followed.", "203.0.113.2", dns.RcodeRefused, false},
		{"other.", "203.0.113.1", dns.RcodeRefused, false},
		{"other.", "127.0.0.1", dns.RcodeSuccess, false}, // from the block's own plugin
	} {
		for _, addr := range []net.Addr{&net.UDPAddr{IP: net.ParseIP(c.from)}, &net.TCPAddr{IP: net.ParseIP(c.from)}} {
			w, msg := &client{ResponseWriter: chain.Unconnected(addr, addr)}, new(dns.Msg).SetNotify(c.zone)
			ctx := context.WithValue(t.Context(), dnsserver.Key{}, &dnsserver.Server{Addr: "dns://:0"})
			if _, err := b.ServeDNS(ctx, request.NewScrubWriter(msg, w), msg); err != nil || w.reply.Rcode != c.rcode || w.reply.Authoritative != c.authoritative {
				t.Errorf("%+v gets %v\n%v", c, err, w.reply)
			}
		}
	}
}
