package lane

import (
	"bytes"
	"fmt"
	"net"
	"testing"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/pipeline"
)

func TestAStreamGetsThePipelinesReplyWithAnyOptions(t *testing.T) {
	r := newRig(0)
	stream := r.ForStreams()
	for round := range 2 {
		for options := range 8 {
			query := packet("WWW.shop.com.", uint16(10*round+options), 512, func(query *dns.Msg) {
				for i, option := range []dns.EDNS0{
					&dns.EDNS0_PADDING{Padding: make([]byte, round)}, &dns.EDNS0_TCP_KEEPALIVE{Code: dns.EDNS0TCPKEEPALIVE},
					&dns.EDNS0_COOKIE{Code: dns.EDNS0COOKIE, Cookie: fmt.Sprintf("%016x", round)},
				} {
					if options>>i&1 == 1 {
						query.IsEdns0().Option = append(query.IsEdns0().Option, option)
					}
				}
			})
			got, hit := stream.Answer(nil, query, staff, nil)
			var want []byte
			request := &pipeline.Request{
				Link: pipeline.Link{Transport: pipeline.TLS, Client: staff.Addr()}, Packet: query, Remote: net.UDPAddrFromAddrPort(staff),
				Send: func(wire []byte) error { want = wire; return nil },
			}
			r.ServeDNS(stream.Keeping(request), request.Accept())
			if hit != (round == 1) || hit && !bytes.Equal(got, want) {
				t.Errorf("in round %d with the options %03b it gives\n%x, and the pipeline\n%x", round, options, got, want)
			}
		}
	}
	other := New(r.cache, r, r.classes, r.cookies, r.now).ForStreams()
	if _, hit := other.Answer(nil, packet("www.shop.com.", 1, 512), staff, nil); hit {
		t.Error("one listener gives the reply of another")
	}
}
