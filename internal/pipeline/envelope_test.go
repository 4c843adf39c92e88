package pipeline

import (
	"bytes"
	"fmt"
	"math"
	"net"
	"testing"

	"github.com/miekg/dns"
)

func ask(name string, size uint16, options ...dns.EDNS0) *dns.Msg {
	query := new(dns.Msg).SetQuestion(name, dns.TypeA)
	query.Id = 7
	if size > 0 {
		query.SetEdns0(size, true).IsEdns0().Option = options
	}
	return query
}

func answer(query *dns.Msg, addrs int) *dns.Msg {
	reply := new(dns.Msg).SetReply(query)
	for i := range addrs {
		header := dns.RR_Header{Name: query.Question[0].Name, Rrtype: dns.TypeA, Class: dns.ClassINET, Ttl: 60}
		reply.Answer = append(reply.Answer, &dns.A{Hdr: header, A: net.IPv4(192, 0, 2, byte(i))})
	}
	return reply
}

// both returns the reply that a client gets, which is the same whoever packs it.
func both(t *testing.T, e Envelope, made *dns.Msg) (reply *dns.Msg, size int) {
	t.Helper()
	before := made.String()
	wire, _, err := e.Pack(made)
	other, otherErr := e.Message(made).Pack()
	if err != nil || otherErr != nil || !bytes.Equal(wire, other) || made.String() != before {
		t.Fatalf("Pack gives %x, %v, and Message %x, %v, and the stage's reply is now\n%v", wire, err, other, otherErr, made)
	}
	reply = new(dns.Msg)
	if err := reply.Unpack(wire); err != nil {
		t.Fatal(err)
	}
	return reply, len(wire)
}

func TestAReplyFitsItsClient(t *testing.T) {
	for _, c := range []struct {
		transport     Transport
		size, maxSize uint16
		addrs, room   int
		truncated     bool
	}{
		{UDP, 0, math.MaxUint16, 29, 512, false}, // only because it is compressed
		{UDP, 0, math.MaxUint16, 30, 512, true},
		{UDP, 100, math.MaxUint16, 29, 512, false},
		{UDP, 1232, math.MaxUint16, 70, 1232, false},
		{UDP, 4096, 600, 70, 600, true},
		{TCP, 512, 600, 200, dns.MaxMsgSize, false},
		{QUIC, 512, 600, 200, dns.MaxMsgSize, false},
	} {
		query := ask("www.example.com.", c.size)
		reply, size := both(t, Open(query, Link{Transport: c.transport, MaxSize: c.maxSize}), answer(query, c.addrs))
		if size > c.room || reply.Truncated != c.truncated || !c.truncated && len(reply.Answer) != c.addrs {
			t.Errorf("%+v: %d records in %d bytes, truncated %v", c, len(reply.Answer), size, reply.Truncated)
		}
		if opt := reply.IsEdns0(); (opt != nil) != (c.size > 0) || opt != nil && (opt.UDPSize() != c.maxSize || !opt.Do()) {
			t.Errorf("%+v: the OPT record is %v", c, opt)
		}
	}
}

func TestStagesSeeLowerCaseAndClientsTheirOwn(t *testing.T) {
	query := ask("wWw.Example.com.", 0)
	e := Open(query, Link{Transport: UDP, MaxSize: math.MaxUint16})
	e.Recursion = true
	reply, _ := both(t, e, answer(query, 2))
	got := fmt.Sprint(query.Question[0].Name, reply.Question[0].Name, reply.Answer[1].Header().Name)
	if got != "www.example.com.wWw.Example.com.wWw.Example.com." || !reply.RecursionAvailable {
		t.Errorf("the names are %s, in\n%v", got, reply)
	}
}

func TestOnlyAClientWithEDNSGetsAStagesOptions(t *testing.T) {
	for size, want := range map[uint16]int{0: dns.RcodeServerFailure, 1232: dns.RcodeBadCookie} {
		query := ask("example.com.", size)
		made := answer(query, 0).SetEdns0(4096, false)
		made.Rcode, made.IsEdns0().Option = dns.RcodeBadCookie, []dns.EDNS0{&dns.EDNS0_EDE{InfoCode: 15}, &dns.EDNS0_PADDING{}}
		reply, _ := both(t, Open(query, Link{Transport: UDP, MaxSize: math.MaxUint16}), made)
		if opt := reply.IsEdns0(); reply.Rcode != want || len(reply.Extra) != min(int(size), 1) || opt != nil && len(opt.Option) != 1 {
			t.Errorf("with a buffer of %d, the reply is\n%v", size, reply)
		}
	}
}

func TestPaddingIsForEncryptedQueriesThatHaveIt(t *testing.T) {
	for transport := range QUIC + 1 {
		for _, options := range [][]dns.EDNS0{nil, {&dns.EDNS0_PADDING{}}} {
			for _, addrs := range []int{1, 40} {
				query := ask("example.com.", 1232, options...)
				_, size := both(t, Open(query, Link{Transport: transport, MaxSize: math.MaxUint16}), answer(query, addrs))
				if (size%468 == 0) != (transport >= TLS && options != nil) {
					t.Errorf("transport %d with %v gets %d bytes", transport, options, size)
				}
			}
		}
	}
}

func TestASignedReplyIsPaddedToABlock(t *testing.T) {
	query := ask("example.com.", 1232, &dns.EDNS0_PADDING{})
	e, made := Open(query, Link{Transport: TLS}), answer(query, 1)
	for _, text := range []string{"example.com. RRSIG A 13 2 60 20300101000000 20200101000000 1 example.com. AA==", `example.com. TXT "\001\002"`} {
		rr, _ := dns.NewRR(text)
		made.Answer = append(made.Answer, rr)
	}
	if _, size := both(t, e, made); size != paddingBlock {
		t.Errorf("it has %d bytes", size)
	}
}

func TestAdditionalRecordsGiveWayWithoutTruncation(t *testing.T) {
	query := ask("example.com.", 0)
	e, made := Open(query, Link{MaxSize: UDPSize}), answer(query, 20)
	made.Extra = made.Answer
	if reply, size := both(t, e, made); reply.Truncated || len(reply.Answer) != 20 || size > dns.MinMsgSize {
		t.Errorf("%d bytes hold\n%v", size, reply)
	}
	if _, whole, _ := e.Pack(made); whole {
		t.Error("it passes for whole")
	}
}
