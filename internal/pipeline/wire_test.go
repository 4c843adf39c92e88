package pipeline

import (
	"bytes"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"
)

func seeds() (packets [][]byte) {
	soa, _ := dns.NewRR("example.com. 60 SOA ns.example.com. root.example.com. 1 2 3 4 5")
	long := strings.Repeat(strings.Repeat("x", 62)+".", 4)
	for _, query := range []*dns.Msg{
		ask("www.Example.com.", 0), ask(long, 512), ask(`a\.b\000.`, 4096, &dns.EDNS0_PADDING{Padding: make([]byte, 9)}, &dns.EDNS0_TCP_KEEPALIVE{}),
		ask(".", 1232, &dns.EDNS0_COOKIE{Cookie: "0123456789abcdef"}, &dns.EDNS0_SUBNET{Family: 1, SourceNetmask: 8, Address: net.IPv4(10, 0, 0, 0)}),
		ask("example.com.", 1232).SetEdns0(512, false), ask("example.com.", 1232).SetTsig("key.", dns.HmacSHA256, 300, 1),
		{MsgHdr: dns.MsgHdr{Opcode: dns.OpcodeNotify}, Question: ask("example.com.", 0).Question, Answer: []dns.RR{soa}, Compress: true},
	} {
		packet, _ := query.Pack()
		for i := range min(len(packet), 80) {
			spoilt := bytes.Clone(packet)
			spoilt[len(packet)-1-i] ^= []byte{0x01, 0xC0, 0x40, 0x08}[i%4]
			packets = append(packets, packet[:len(packet)-i], spoilt)
		}
	}
	return append(packets, []byte("\x00\x00\x01\x00\x00\x01\x00\x00\x00\x00\x00\x00\xc0\x0c\x00\x01\x00\x01")) // a name that points at itself
}

func FuzzRequest(f *testing.F) {
	for i, packet := range seeds() {
		f.Add(packet, uint8(i))
	}
	cookies := &Cookies{Secrets: []Secret{{}}, Now: time.Now}
	f.Fuzz(func(t *testing.T, packet []byte, transport uint8) {
		var replies [][]byte
		r := Request{
			Link:   Link{Transport: Transport(transport) % (QUIC + 1), Client: netip.IPv6Loopback(), MaxSize: UDPSize, Idle: time.Minute, Cookies: cookies},
			Packet: bytes.Clone(packet), Remote: &net.UDPAddr{Port: 4000},
			Send: func(reply []byte) error { replies = append(replies, reply); return nil },
		}
		query := r.Accept()
		if query != nil {
			if err := r.WriteMsg(answer(query, 100)); err != nil {
				t.Fatal(err)
			}
		}
		due := len(packet) >= HeaderSize && packet[2]&0x80 == 0
		if len(replies) > 1 || due != (len(replies) == 1) || !bytes.Equal(r.Packet, packet) {
			t.Fatalf("it gets %d replies, or is changed", len(replies))
		}
		if !due {
			return
		}
		var reply dns.Msg
		wire := replies[0]
		if err := reply.Unpack(wire); err != nil || !reply.Response || reply.Zero || !bytes.Equal(wire[:2], packet[:2]) || wire[2]&0x78 != packet[2]&0x78 {
			t.Fatalf("the reply is %x: %v", wire, err)
		}
		if query != nil && (query.IsEdns0() == nil) != (reply.IsEdns0() == nil) || len(slices.DeleteFunc(reply.Extra, isOPT)) > 0 {
			t.Errorf("the reply has the wrong additional records: %x", wire)
		}
		// A name that is a pointer into the header is the one thing that can grow.
		if r.Transport == UDP && (len(wire) > UDPSize || query == nil && len(wire) > len(packet)+CookieSize && !bytes.ContainsFunc(packet, func(c rune) bool { return c >= 0xC0 })) {
			t.Errorf("%d bytes get %d", len(packet), len(wire))
		}
	})
}

func TestNoErrorGoesToAServiceThatWouldReply(t *testing.T) {
	r := Request{Packet: make([]byte, 20), Remote: &net.UDPAddr{Port: 19}, Send: func([]byte) error {
		t.Error("chargen gets a reply")
		return nil
	}}
	if r.Accept() != nil {
		t.Error("its junk is accepted")
	}
}
