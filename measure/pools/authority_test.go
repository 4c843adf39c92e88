package pools

import (
	"strings"
	"testing"

	"github.com/miekg/dns"
)

const testZone = "pools.example.com."

func testAuthority(t *testing.T, nameServers ...string) *Authority {
	t.Helper()
	a, err := NewAuthority("Pools.Example.com", nameServers)
	if err != nil {
		t.Fatal(err)
	}
	return a
}

func TestAnswers(t *testing.T) {
	a := testAuthority(t, "a.ns.pools.example.com=192.0.2.53,2001:db8::53")
	for _, c := range []struct {
		name   string
		kind   uint16
		rcode  int
		answer string
		logged bool
	}{
		{"n1-ab-1-7." + testZone, dns.TypeA, dns.RcodeSuccess, "CNAME n2-ab-1-7." + testZone, true},
		{"N1-aB-1-7.PooLs.examPLE.com.", dns.TypeA, dns.RcodeSuccess, "CNAME n2-ab-1-7." + testZone, true},
		{"n2-ab-1-7." + testZone, dns.TypeA, dns.RcodeSuccess, "A 192.0.2.1", true},
		{"n1-ab-1-7." + testZone, dns.TypeNS, dns.RcodeSuccess, "CNAME n2-ab-1-7." + testZone, false},
		{"n2-ab-1-7." + testZone, dns.TypeNS, dns.RcodeSuccess, "", false},
		{testZone, dns.TypeNS, dns.RcodeSuccess, "NS a.ns." + testZone, false},
		{testZone, dns.TypeANY, dns.RcodeSuccess, "NS a.ns." + testZone, false},
		{testZone, dns.TypeA, dns.RcodeSuccess, "", false},
		{"ns." + testZone, dns.TypeA, dns.RcodeSuccess, "", false},
		{"a.ns." + testZone, dns.TypeAAAA, dns.RcodeSuccess, "AAAA 2001:db8::53", false},
		{"_." + testZone, dns.TypeA, dns.RcodeNameError, "", false},
		{"n3-ab-1-7." + testZone, dns.TypeA, dns.RcodeNameError, "", false},
		{"n1-ab-01-7." + testZone, dns.TypeA, dns.RcodeNameError, "", false},
		{"x.n1-ab-1-7." + testZone, dns.TypeA, dns.RcodeNameError, "", false},
		{testZone, dns.TypeAXFR, dns.RcodeRefused, "", false},
		{"example.com.", dns.TypeNS, dns.RcodeRefused, "", false},
		{"whirl" + testZone, dns.TypeA, dns.RcodeRefused, "", false},
		{`n1-ab-1-7\.` + testZone, dns.TypeA, dns.RcodeRefused, "", false},
		{".", dns.TypeNS, dns.RcodeRefused, "", false},
	} {
		var log Log
		reply := a.Answer(&log, new(dns.Msg).SetQuestion(c.name, c.kind), ip("::ffff:192.0.2.9"), noon)
		var got, want string
		for _, rr := range reply.Answer {
			got += strings.Join(strings.Fields(rr.String()), " ")
		}
		if c.answer != "" {
			want = c.name + " 60 IN " + c.answer
		}
		ours := c.rcode != dns.RcodeRefused
		if got != want || reply.Rcode != c.rcode || reply.Authoritative != ours || reply.RecursionAvailable ||
			(len(reply.Ns) == 1) != (ours && want == "") || len(reply.Extra) > 0 {
			t.Errorf("%s: got\n%v", c.name, reply)
		}
		if log.Empty() == c.logged || c.logged && log.queries[0].From != ip("192.0.2.9") {
			t.Errorf("%s: logged %v", c.name, log.queries)
		}
	}
}

func TestOddRequests(t *testing.T) {
	a := testAuthority(t, "ns.example.com")
	for rcode, spoil := range map[int]func(*dns.Msg){
		dns.RcodeNotImplemented: func(m *dns.Msg) { m.Opcode = dns.OpcodeNotify },
		dns.RcodeFormatError:    func(m *dns.Msg) { m.Question = nil },
		dns.RcodeRefused:        func(m *dns.Msg) { m.Question[0].Qclass = dns.ClassCHAOS },
		dns.RcodeBadVers:        func(m *dns.Msg) { m.SetEdns0(512, false).IsEdns0().SetVersion(1) },
	} {
		var log Log
		request := new(dns.Msg).SetQuestion("n1-ab-1-7."+testZone, dns.TypeA)
		spoil(request)
		reply := a.Answer(&log, request, ip("192.0.2.9"), noon)
		if _, err := reply.Pack(); err != nil || reply.Rcode != rcode || !log.Empty() {
			t.Errorf("want rcode %d, got %v, %v", rcode, reply, err)
		}
	}
}

func TestBadDelegations(t *testing.T) {
	for _, c := range [][3]string{
		{".", "ns.example.com", "not a domain name"},
		{"a b.example", "ns.example.com", "not a domain name"},
		{"a..example", "ns.example.com", "not a domain name"},
		{strings.Repeat("abcdefgh.", 25) + "a", "ns.example.com", "224 is the most"},
		{testZone, "192.0.2.53", "not an address"},
		{testZone, "ns." + testZone, "write it as NAME=ADDR"},
		{testZone, "ns." + testZone + "=here", "not an IP address"},
		{testZone, "ns.example.com=192.0.2.53", "outside the zone"},
	} {
		if _, err := NewAuthority(c[0], []string{c[1]}); err == nil || !strings.Contains(err.Error(), c[2]) {
			t.Errorf("%q: got %v", c, err)
		}
	}
}

func TestLongestNameFits(t *testing.T) {
	zone, err := parseZone(strings.Repeat("abcdefgh.", 25))
	if err != nil {
		t.Fatal(err)
	}
	if name := (probeName{1, 1<<64 - 1, maxResolvers, maxProbes}).in(zone); len(name) != 254 {
		t.Errorf("%s has %d characters with its dot, and a name may have 254", name, len(name))
	}
}
