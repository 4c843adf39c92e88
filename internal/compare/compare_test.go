package compare

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/dnsclient"
)

// reply reads words such as "NOERROR ad A=192.0.2.1".
func reply(text string) *dns.Msg {
	words := strings.Fields(text)
	if len(words) == 0 {
		return nil
	}
	msg, ttl := &dns.Msg{MsgHdr: dns.MsgHdr{Rcode: dns.StringToRcode[words[0]]}}, "60"
	for _, word := range words[1:] {
		switch rrtype, data, _ := strings.Cut(word, "="); rrtype {
		case "ad":
			msg.AuthenticatedData = true
		case "aa":
			msg.Authoritative = true
		case "ttl":
			ttl = data
		case "ede":
			msg.SetEdns0(1232, false).IsEdns0().Option = []dns.EDNS0{&dns.EDNS0_EDE{InfoCode: dns.ExtendedErrorCodeBlocked}}
		case "rpz":
			msg.Extra = append(msg.Extra, &dns.SOA{Hdr: dns.RR_Header{Rrtype: dns.TypeSOA}})
		default:
			rr, _ := dns.NewRR(fmt.Sprint("x. ", ttl, " ", rrtype, " ", data))
			msg.Answer = append(msg.Answer, rr)
		}
	}
	return msg
}

func TestCauses(t *testing.T) {
	const one, two = "NOERROR A=192.0.2.1", "NOERROR A=192.0.2.2"
	for pair, want := range map[[2]string]Cause{
		{one, one}: "", {"", ""}: "", {"NXDOMAIN", "NXDOMAIN ede"}: "", {"NXDOMAIN ad", "NXDOMAIN ede"}: "",
		{one, ""}: Unanswered, {one, "SERVFAIL"}: Rcode, {one, "NOERROR"}: Empty, {one, one + " ad"}: Validated,
		{one, "NXDOMAIN ede"}: Blocked, {"NOERROR A=0.0.0.0", one}: Blocked, {two + " rpz", one}: Blocked,
		{"NOERROR A=10.0.0.1", one}: Private, {"NOERROR A=10.0.0.1", "NOERROR A=10.0.0.2"}: Private, {one + " aa", two}: Local,
		{one, two}: Rotation, {one + " CNAME=a.", one + " CNAME=b."}: Rotation, {one + " CNAME=a. rpz", two + " CNAME=a. ede"}: Rotation,
		{one + " A=192.0.2.2", two + " A=192.0.2.1"}: Order, {one, "NOERROR ttl=5 A=192.0.2.1"}: TTL,
	} {
		if got := causeOf(dns.TypeA, answerOf(reply(pair[0]), dns.TypeA), answerOf(reply(pair[1]), dns.TypeA)); got != want {
			t.Errorf("%q: got %q, want %q", pair, got, want)
		}
	}
	for other, want := range map[string]Cause{"A.": "", "b.": Records} {
		if got := causeOf(dns.TypePTR, answerOf(reply("NOERROR PTR=a."), dns.TypePTR), answerOf(reply("NOERROR PTR="+other), dns.TypePTR)); got != want {
			t.Errorf("PTR %s: got %q, want %q", other, got, want)
		}
	}
}

type network func(isNew bool, name string) string

var oldServer, newServer = dnsclient.At(netip.MustParseAddr("192.0.2.53")), dnsclient.At(netip.MustParseAddr("192.0.2.54"))

func (n network) Exchange(_ context.Context, to dnsclient.Server, query *dns.Msg) (*dns.Msg, error) {
	if msg := reply(n(to == newServer, query.Question[0].Name)); msg != nil {
		return msg, nil
	}
	return nil, errors.New("no reply")
}

func compare(ctx context.Context, n network) (Result, error) {
	var questions []Question
	for i := range 100 {
		questions = append(questions, Question{fmt.Sprint("n", i), dns.TypeA, 1})
	}
	steers := func(_ context.Context, q Question) bool { return q.Name == "n3" }
	return Run(ctx, Config{oldServer, newServer, n, 10, time.Second, steers, func(string, int, int) {}}, questions)
}

func TestARunIsPacedAndAsksAgain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var lost atomic.Bool
		began := time.Now()
		result, err := compare(t.Context(), func(isNew bool, name string) string {
			switch {
			case isNew && name == "n1.":
				return "NXDOMAIN"
			case isNew && name == "n2." && !lost.Swap(true):
				return ""
			case isNew && (name == "n3." || name == "n4."):
				return "NOERROR A=192.0.2.2"
			}
			return "NOERROR A=192.0.2.1"
		})
		got := fmt.Sprint(result.Questions, result.Same, result.Matter, err)
		for _, g := range result.Groups {
			got += fmt.Sprint(" ", g.Cause, ":", g.Names[0].Name)
		}
		if want := "100 96 1 <nil> rcode:n1 steered:n3 rotation:n4 transient:n2"; got != want {
			t.Errorf("got %s, want %s", got, want)
		}
		if took := time.Since(began); took < 10*time.Second || took > 11*time.Second {
			t.Errorf("102 questions at ten a second took %v", took)
		}
	})
}

func TestResolversThatServeNothingAreNotEqual(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		for said, want := range map[string]string{"": "does not reply", "REFUSED": "refuses this host"} {
			if _, err := compare(t.Context(), func(bool, string) string { return said }); err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("%q: %v", said, err)
			}
		}
	})
}

func TestAnInterruptedRunTellsWhatItHas(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithCancel(t.Context())
		time.AfterFunc(2050*time.Millisecond, cancel)
		if result, err := compare(ctx, func(bool, string) string { return "NXDOMAIN" }); err == nil || result.Questions != 21 || result.Same != 21 {
			t.Errorf("got %+v, %v", result, err)
		}
	})
}
