package lane

import (
	"fmt"
	"net"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/service"
	"github.com/activedns/activedns/internal/testenv"
)

func TestSocketsAnswerThroughAHandOver(t *testing.T) {
	first, second := newRig(0), newRig(0)
	second.addrs = 1
	addr := fmt.Sprintf("127.0.0.1:%d", testenv.FreePort(t))
	sockets, err := Listen(first.Lane, addr, 0, service.ListenPacket)
	if err != nil {
		t.Fatal(err)
	}
	defer sockets.Close()
	defer sockets.StopReading(false)
	conn, err := net.Dial("udp", addr)
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	_ = conn.SetDeadline(time.Now().Add(time.Minute))
	for _, r := range []*rig{first, second} {
		sockets.HandOver(r.Lane, 0)
		for id := range uint16(10) {
			_, _ = conn.Write(packet("www.shop.com.", id, 0))
			reply, err := (&dns.Conn{Conn: conn}).ReadMsg()
			if err != nil || reply.Id != id || len(reply.Answer) != 1+r.addrs {
				t.Fatalf("got %v, %v", reply, err)
			}
		}
		r.tap.Sync(time.Minute)
		if r.observed.Load() != 9 {
			t.Errorf("%d of ten queries were hits", r.observed.Load())
		}
	}
}
