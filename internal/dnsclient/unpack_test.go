package dnsclient

import (
	"bytes"
	"net"
	"net/netip"
	"testing"

	"github.com/miekg/dns"
)

// awkward holds data that miekg/dns refuses or alters.
var awkward = map[uint16]string{
	dns.TypeCAA:      "00056973737565615c62",                           // 0 issue a\b
	dns.TypeURI:      "000100015c303635",                               // 1 1 \065
	dns.TypeHTTPS:    "0001000006001000000000000000000000ffffc0000201", // ipv6hint=::ffff:192.0.2.1
	dns.TypeSVCB:     "00010000010000" + "00020001ff",                  // a value where none belongs
	dns.TypeAMTRELAY: "0a81c0000201",                                   // the discovery bit
	dns.TypeISDN:     "0131",                                           // no subaddress
	dns.TypeAPL:      "0002010483318304",                               // bits beyond the prefix
	dns.TypeCSYNC:    "00000001000300024000",                           // a trailing zero
	dns.TypeNSEC:     "016100" + "00024000",                            // the same
	dns.TypeNSEC3:    "010000000001ff" + "000140" + "0100",             // an empty block
}

func opaqueAnswer(query *dns.Msg, data string) *dns.Msg {
	reply, q := answerTo(query), query.Question[0]
	rr := &dns.RFC3597{Hdr: dns.RR_Header{Name: q.Name, Rrtype: q.Qtype, Class: dns.ClassINET, Ttl: 60}, Rdata: data}
	reply.Answer = append(reply.Answer, rr)
	return reply
}

func TestRecordsArriveAsTheyWereSent(t *testing.T) {
	handler := dns.HandlerFunc(func(w dns.ResponseWriter, query *dns.Msg) {
		reply := opaqueAnswer(query, awkward[query.Question[0].Qtype])
		reply.Compress = true
		_ = w.WriteMsg(reply)
	})
	conn, err := net.ListenPacket("udp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	run(t, &dns.Server{PacketConn: conn, Handler: handler})
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	run(t, &dns.Server{Listener: listener, Handler: handler})

	for transport, addr := range map[Transport]net.Addr{UDP: conn.LocalAddr(), TCP: listener.Addr()} {
		for qtype, data := range awkward {
			query := new(dns.Msg).SetQuestion("example.com.", qtype)
			reply, err := new(Client).Exchange(t.Context(), Server{Transport: transport, Addr: netip.MustParseAddrPort(addr.String())}, query)
			if err != nil {
				t.Fatalf("%s: %v", dns.Type(qtype), err)
			}
			got, _ := reply.Pack()
			if want, _ := opaqueAnswer(query, data).Pack(); !bytes.Equal(got, want) {
				t.Errorf("%s: got\n%x, want\n%x", dns.Type(qtype), got, want)
			}
		}
	}
}

func TestSoundRecordsAreParsed(t *testing.T) {
	for data, target := range map[string]string{"000100": ".", "0001c00c": "example.com."} {
		packet, _ := opaqueAnswer(new(dns.Msg).SetQuestion("example.com.", dns.TypeHTTPS), data).Pack()
		var reply dns.Msg
		if err := Unpack(&reply, packet); err != nil {
			t.Fatal(err)
		}
		if rr, ok := reply.Answer[1].(*dns.HTTPS); !ok || rr.Target != target {
			t.Errorf("%s gives %v", data, reply.Answer[1])
		}
	}
}

func TestJunkAfterAnAnswerIsLeftOut(t *testing.T) {
	const answers, authorities, additions = 7, 9, 11 // the low bytes of the counts
	query := new(dns.Msg).SetQuestion("example.com.", dns.TypeA)
	sound, _ := answerTo(query).Pack()
	for _, junk := range []string{"\xff\xff\xff", "\x00\x00", "\x00\x00\x01\x00\x01\x00\x00\x00\x00\x00\x02ab", "\x00\x00\x29\x04\xd0\x00\x00\x00\x00\x00\x05\x00\x08\x00\x01x"} {
		for counted, want := range map[int]bool{0: true, additions: true, authorities: true, answers: false} {
			packet := append(bytes.Clone(sound), junk...)
			if counted > 0 {
				packet[counted]++
			}
			if reply, err := unpackReply(packet, query); (err == nil) != want || want && len(reply.Answer) != 1 {
				t.Errorf("%q, counted at byte %d: got %v, %v", junk, counted, reply, err)
			}
		}
	}
}

func FuzzUnpack(f *testing.F) {
	for qtype, data := range awkward {
		packet, _ := opaqueAnswer(new(dns.Msg).SetQuestion("example.com.", qtype), data).Pack()
		f.Add(packet)
	}
	f.Fuzz(func(t *testing.T, packet []byte) {
		var ours, theirs, salvaged dns.Msg
		if Unpack(&ours, packet) != nil && salvage(&salvaged, packet) == nil && len(salvaged.Answer) != int(packet[6])<<8|int(packet[7]) {
			t.Errorf("part of an answer was taken for all of it:\n%v", &salvaged)
		}
		if Unpack(&ours, packet) == nil && theirs.Unpack(packet) == nil && len(ours.Answer) != len(theirs.Answer) {
			t.Errorf("got\n%v\nin place of\n%v", &ours, &theirs)
		}
	})
}
