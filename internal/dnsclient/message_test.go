package dnsclient

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"testing"

	"github.com/miekg/dns"
)

func TestRetryTruncated(t *testing.T) {
	yes, no := func() bool { return true }, func() bool { return false }
	for name, c := range map[string]struct {
		over      Transport
		truncated bool
		err       error
		mayRetry  func() bool
		want      []Transport
	}{
		"whole":     {UDP, false, nil, yes, []Transport{UDP}},
		"truncated": {UDP, true, nil, nil, []Transport{UDP, TCP}},
		"allowed":   {UDP, true, nil, yes, []Transport{UDP, TCP}},
		"forbidden": {UDP, true, nil, no, []Transport{UDP}},
		"failed":    {UDP, true, ErrUnsent, yes, []Transport{UDP}},
		"on TCP":    {TCP, true, nil, yes, []Transport{TCP}},
		"encrypted": {TLS, true, nil, yes, []Transport{TLS}},
	} {
		var sent []Transport
		var last *dns.Msg
		server := Server{Transport: c.over, Addr: netip.MustParseAddrPort("192.0.2.1:5353")}
		reply, err := RetryTruncated(server, func(to Server) (*dns.Msg, error) {
			if to.Addr != server.Addr {
				t.Errorf("%s: sent to %v", name, to)
			}
			sent, last = append(sent, to.Transport), &dns.Msg{MsgHdr: dns.MsgHdr{Truncated: c.truncated}}
			return last, c.err
		}, c.mayRetry)
		if !slices.Equal(sent, c.want) || reply != last || !errors.Is(err, c.err) {
			t.Errorf("%s: sent over %v, and got %v", name, sent, err)
		}
	}
}

func TestAddressesAreThoseOfOneType(t *testing.T) {
	reply := &dns.Msg{Answer: []dns.RR{&dns.A{Hdr: dns.RR_Header{Rrtype: dns.TypeA}}}}
	for _, text := range []string{"a. CNAME b.", "b. A 192.0.2.1", "b. AAAA 2001:db8::1", "b. AAAA ::ffff:192.0.2.2"} {
		rr, err := dns.NewRR(text)
		if err != nil {
			t.Fatal(err)
		}
		reply.Answer = append(reply.Answer, rr)
	}
	got := fmt.Sprint(Addresses(reply, dns.TypeA), Addresses(reply, dns.TypeAAAA), Address(reply.Answer[4]))
	if got != "[192.0.2.1] [2001:db8::1 192.0.2.2] ::ffff:192.0.2.2" {
		t.Error(got)
	}
}

func TestResponseCodes(t *testing.T) {
	for rcode, want := range map[int]string{0: "NOERROR true", 2: "SERVFAIL false", 3: "NXDOMAIN true", 14: "RCODE14 false"} {
		reply := &dns.Msg{MsgHdr: dns.MsgHdr{Rcode: rcode}}
		if got := fmt.Sprint(Rcode(reply), " ", Conclusive(reply)); got != want {
			t.Errorf("%d: %s", rcode, got)
		}
	}
}

func TestAStackIsBoundedAndGivesTheLastFirst(t *testing.T) {
	var s stack[int]
	first, second := new(1), new(2)
	if !s.push(first, 2) || !s.push(second, 2) || s.push(new(3), 2) {
		t.Fatal("it does not hold exactly two")
	}
	if s.pop() != second || !slices.Equal(s.drain(), []*int{first}) || s.pop() != nil {
		t.Error("it gives back something else")
	}
}
