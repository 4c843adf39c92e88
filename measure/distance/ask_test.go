package distance

import (
	"context"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/dnsclient"
	"github.com/activedns/activedns/internal/subnet"
)

func echoOf(reply *dns.Msg) *dns.EDNS0_SUBNET { return reply.IsEdns0().Option[0].(*dns.EDNS0_SUBNET) }

func TestQueriesNameOnlyTheSubnet(t *testing.T) {
	for addr, want := range map[string]string{
		"192.0.2.77":       "\x00\x08\x00\x07\x00\x01\x18\x00\xc0\x00\x02",
		"2001:db8:1:2::77": "\x00\x08\x00\x0a\x00\x02\x30\x00\x20\x01\x0d\xb8\x00\x01",
	} {
		q := question{name: "p.test", qtype: dns.TypeA, subnet: subnet.Of(netip.MustParseAddr(addr))}
		if packet, err := q.message().Pack(); err != nil || !strings.HasSuffix(string(packet), want) {
			t.Errorf("for %s: %x, %v", addr, packet, err)
		}
	}
}

func TestQueriesArePaced(t *testing.T) {
	r := draw("p q", "pO>A pA>B pD>B")
	queries := r.rank(t, "D").Queries
	if took := r.Clock.Now().Sub(epoch); took.Round(time.Millisecond) != time.Duration(queries-1)*100*time.Millisecond {
		t.Errorf("%d queries took %v at 10 a second", queries, took)
	}
}

func TestAnOriginThatNobodyMaps(t *testing.T) {
	for _, c := range []struct {
		want   string
		tries  int
		tamper func(reply *dns.Msg)
	}{
		{"ignores client subnets", 1, func(m *dns.Msg) { m.Extra = nil }},
		{"ignores client subnets", 1, func(m *dns.Msg) { echoOf(m).SourceScope = 0 }},
		{"another subnet", 1, func(m *dns.Msg) { echoOf(m).Address = []byte{10, 9, 9, 0} }},
		{"another subnet", 1, func(m *dns.Msg) { echoOf(m).SourceNetmask = 16 }},
		{"another subnet", 1, func(m *dns.Msg) { echoOf(m).Family = 2 }},
		{"no public address", 1, func(m *dns.Msg) { m.Answer[0].(*dns.A).A = []byte{127, 0, 0, 1} }},
		{"no public address", 1, func(m *dns.Msg) { m.Answer[0].(*dns.A).A = nil }},
		{"REFUSED", 1, func(m *dns.Msg) { m.Rcode = dns.RcodeRefused }},
		{"does not exist", 1, func(m *dns.Msg) { m.Rcode = dns.RcodeNameError }},
		{"SERVFAIL", maxTries, func(m *dns.Msg) { m.Rcode = dns.RcodeServerFailure }},
		{"truncated", maxTries, func(m *dns.Msg) { m.Truncated = true }},
	} {
		r := draw("p", "pO>A pD>A")
		r.Admits = netip.Addr.IsPrivate
		r.tamper = func(_ dnsclient.Server, _, reply *dns.Msg) error { c.tamper(reply); return nil }
		_, err := Rank(t.Context(), r.Config, at('O'), []string{at('D')})
		wantError(t, err, c.want)
		if len(r.asked) != c.tries {
			t.Errorf("%s: asked %v", c.want, r.asked)
		}
	}
}

func TestLossAndTruncationAreOvercome(t *testing.T) {
	r := draw("p", "pO>A pD>A")
	r.tamper = func(server dnsclient.Server, _, reply *dns.Msg) error {
		reply.Truncated = server.Transport == dnsclient.UDP
		if len(r.asked) == 1 {
			return context.DeadlineExceeded
		}
		return nil
	}
	if result := r.rank(t, "D"); route(result.Hosts[0]) != "AD 16" || result.Queries != 5 {
		t.Errorf("%+v", result)
	}
}

func TestASilentProviderRestsAndIsTriedAgain(t *testing.T) {
	r := draw("p q", "pO>A pD>A pE>A pF>A pG>A pH>A qO>B qH>B")
	r.tamper = func(_ dnsclient.Server, query, _ *dns.Msg) error {
		if query.Question[0].Name == "q.test." && r.times("qH") == 0 {
			return context.DeadlineExceeded
		}
		return nil
	}
	r.Progress = func(done, _ int) {
		if done == 4 {
			_ = r.Clock.Sleep(t.Context(), restTime)
		}
	}
	result := r.rank(t, "DEFGH")
	if result.Completed != 5 || r.times("qE") != maxTries || r.times("qF")+r.times("qG") != 0 || r.times("qH") != 1 {
		t.Errorf("%d chains, after asking %v", result.Completed, r.asked)
	}
	if text := textOf(t, result); !strings.Contains(text, "q.test failed (no reply)") {
		t.Error(text)
	}
}

func TestRefusedSubnetsStopNoOtherHost(t *testing.T) {
	r := draw("p", "pO>A pD>A")
	r.tamper = func(_ dnsclient.Server, _, reply *dns.Msg) error {
		if len(reply.Answer) == 0 {
			reply.Rcode = dns.RcodeRefused
		}
		return nil
	}
	if result := r.rank(t, "VWXYD"); result.Completed != 1 || !strings.Contains(result.Hosts[4].Error, "REFUSED") {
		t.Errorf("%+v", result.Hosts)
	}
}

func TestOneAnswerGivesFewReplicas(t *testing.T) {
	if result := draw("p", "pO>ABCEFGH pD>A").rank(t, "D"); result.Providers[0].Replicas != maxReplicas {
		t.Errorf("%+v", result.Providers)
	}
}

func TestNamesAndIPv6(t *testing.T) {
	// The origin's name is looked up for nobody, and a host's for the origin.
	r := draw("p", "o->O hO>D h->X pO>A pD>A pS>A/40")
	r.Admits = func(addr netip.Addr) bool { return !addr.IsLoopback() }
	r.tamper = func(_ dnsclient.Server, query, reply *dns.Msg) error {
		if q := query.Question[0]; q.Name == "six.test." && q.Qtype == dns.TypeAAAA {
			record, _ := dns.NewRR("six.test. AAAA 2001:db8:53::1")
			reply.Answer = []dns.RR{record}
		}
		return nil
	}
	result, err := Rank(t.Context(), r.Config, "Origin.Test.", []string{"empty.test", "six.test", "127.0.0.1", "host.test"})
	if err != nil {
		t.Fatal(err)
	}
	for i, want := range []string{"AD 16", "AS 20", " 0the name has no address", " 0127.0.0.1 is a private"} {
		if h := result.Hosts[i]; !strings.HasPrefix(route(h)+h.Error, want) {
			t.Errorf("got %+v, want %s", h, want)
		}
	}
}
