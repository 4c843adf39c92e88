package scrub

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/dnsclient"
	"github.com/activedns/activedns/recursor/dnssec"
)

var asked = Question{Zone: "b.test.", Name: "www.a.b.test.", Type: dns.TypeA}

// message reads an rcode and flags, then sections parted by "|" of records parted by ",".
func message(t testing.TB, header, sections string) *dns.Msg {
	msg := new(dns.Msg).SetQuestion(asked.Name, asked.Type)
	msg.Rcode, msg.Authoritative = dns.StringToRcode[strings.Fields(header)[0]], strings.Contains(header, " aa")
	for i, section := range strings.Split(sections, "|") {
		for text := range strings.SplitSeq(section, ",") {
			rr, err := dns.NewRR(strings.TrimSpace(text))
			if err != nil {
				t.Fatal(err)
			}
			if into := []*[]dns.RR{&msg.Answer, &msg.Ns, &msg.Extra}[i]; rr != nil {
				*into = append(*into, rr)
			}
		}
	}
	return msg
}

const soa = " SOA ns. admin. 1 1 1 1 1"

var examples = []struct {
	header, sections string
	kind             Kind
	kept             int
}{
	{"NOERROR aa", "WWW.a.b.test. A 192.0.2.1, www.a.b.test. A 192.0.2.1, other.b.test. A 192.0.2.2", Answer, 1},
	{"NOERROR aa", "www.a.b.test. CH A 192.0.2.1, www.a.b.test. TXT x", NoData, 0},
	{"NXDOMAIN aa", "www.a.b.test. CNAME x.b.test., x.b.test. CNAME y. | b.test." + soa, Alias, 1},
	{"NOERROR aa", "a.b.test. DNAME c., www.a.b.test. CNAME evil.", Alias, 1},
	{"NOERROR aa", "test. DNAME c.", NoData, 0},
	{"YXDOMAIN aa", "a.b.test. DNAME " + strings.Repeat(strings.Repeat("x", 62)+".", 4), Overflow, 1},
	{"YXDOMAIN aa", "", Lame, 0},
	{"NXDOMAIN aa", "| b.test." + soa + ", b.test. NSEC z.b.test. A, test. NSEC z.test. A", NameError, 2},
	{"NXDOMAIN aa", "| h.b.test. NSEC3 1 0 0 - 00 A, h.b.test. NSEC3 1 0 1 - 00 A", NameError, 2},
	{"NOERROR aa", "| test." + soa, NoData, 0},
	{"NOERROR aa", "| b.test. NS ns.", NoData, 0},
	{"NOERROR", "| b.test. NS ns.", Lame, 0},
	{"NOERROR", "| . NS ns.", Lame, 0},
	{"NOERROR", "| a.b.test. NS ns.b.test., a.b.test. DS 1 8 2 00 | ns.b.test. A 192.0.2.1", Referral, 1},
	{"NOERROR", "www.a.b.test. A 192.0.2.1 | a.b.test. NS www.a.b.test.", Referral, 0},
	{"REFUSED aa", "www.a.b.test. A 192.0.2.1", Lame, 0},
}

func sets(r *Reply) []dnssec.Set {
	return slices.DeleteFunc(slices.Concat(r.Answer, r.Proofs, []dnssec.Set{r.SOA, r.DS}), func(s dnssec.Set) bool { return s.Records == nil })
}

func TestKinds(t *testing.T) {
	for _, c := range examples {
		r, kept := check(t, message(t, c.header, c.sections), asked), 0
		for _, set := range sets(r) {
			kept += len(set.Records)
		}
		if r.Kind != c.kind || kept != c.kept {
			t.Errorf("%s %s: %s with %d records, want %s with %d", c.header, c.sections, r.Kind, kept, c.kind, c.kept)
		}
	}
}

// check holds a scrubbed reply to what must be true whatever the server sent. It
// judges names with miekg/dns, which the scrubber does not.
func check(t *testing.T, msg *dns.Msg, q Question) *Reply {
	t.Helper()
	before := msg.String()
	r := Read(msg, q)
	require := func(ok bool, what string) {
		t.Helper()
		if !ok {
			t.Fatalf("%s\n%+v\n%+v\n%s", what, q, r, before)
		}
	}
	require(msg.String() == before, "the message was changed")
	for _, set := range sets(r) {
		require(dns.IsSubDomain(q.Zone, set.Name()) && dns.IsRRset(set.Records), "a set is outside the zone, or mixed")
		require(set.Records[0].Header().Class == dns.ClassINET && set.Name() == dns.CanonicalName(set.Name()), "a set is not canonical")
		for _, sig := range set.Sigs {
			require(sig.Hdr.Name == set.Name() && sig.TypeCovered == set.Type(), "a signature is over another set")
		}
	}
	for _, set := range r.Answer {
		direct := set.Name() == q.Name && (set.Type() == q.Type || set.Type() == dns.TypeCNAME || q.Type == dns.TypeANY)
		redirect := set.Type() == dns.TypeDNAME && set.Name() != q.Name && dns.IsSubDomain(set.Name(), q.Name)
		require(direct || redirect, "the answer is to another question")
	}
	require((len(r.Answer) > 0) == (r.Kind == Answer || r.Kind == Alias || r.Kind == Overflow), "the answer does not fit the kind")
	require(r.SOA.Records == nil || dns.IsSubDomain(r.SOA.Name(), q.Name), "the SOA is not above the name")
	if r.Kind == Alias {
		_, isName := dns.IsDomainName(r.Target)
		require(isName && len(r.Answer[0].Records) == 1, "the alias has no single target")
	}
	if r.Kind == Referral {
		require(r.Cut != q.Zone && dns.IsSubDomain(q.Zone, r.Cut) && dns.IsSubDomain(r.Cut, q.Name), "the referral leads no closer")
		require(!q.Recursive && len(r.Servers) > 0 && (q.Type != dns.TypeDS || r.Cut != q.Name), "the referral is of no use")
	}
	for _, server := range r.Servers {
		require(server.Addrs == nil || dns.IsSubDomain(q.Zone, server.Name), "glue is from outside the zone")
	}
	require(len(r.Servers) <= maxServers && len(r.Proofs) <= maxProofs, "too much is kept")
	return r
}

func TestAnyMixOfRecordsIsScrubbed(t *testing.T) {
	dice := rand.New(rand.NewPCG(1, 1))
	pick := func(from ...string) string { return from[dice.IntN(len(from))] }
	name := func() string {
		return pick(".", "test.", "b.test.", "a.b.test.", "A.B.test.", "www.a.b.test.", "www.a.b.test.", "ab.test.", `a\.b.test.`, "c.b.test.", "other.")
	}
	kinds := map[Kind]int{}
	for range 10000 {
		var text strings.Builder
		for section := range 3 {
			for range dice.IntN(5) {
				rrtype := pick("A", "NS", "CNAME", "DNAME", "SOA", "DS", "NSEC")
				fmt.Fprint(&text, name(), " ", pick(
					"A 192.0.2.1", "CH A 192.0.2.1", "NS "+name(), "NS "+name(), "CNAME "+name(), "DNAME "+name(), soa, "DS 1 8 2 00",
					"NSEC z. A", "RRSIG "+rrtype+" 8 1 1 1 1 1 b.test. AA==",
				), ",")
			}
			text.WriteString([]string{"|", "|", ""}[section])
		}
		q := asked
		q.Recursive = dice.IntN(4) == 0
		q.Type = dns.StringToType[pick("A", "NS", "DS", "CNAME", "ANY", "RRSIG")]
		kinds[check(t, message(t, pick("NOERROR", "NOERROR aa", "NXDOMAIN aa"), text.String()), q).Kind]++
	}
	for _, kind := range []Kind{Lame, Answer, Alias, NoData, NameError, Referral} {
		if kinds[kind] < 100 {
			t.Errorf("%s came up only %d times", kind, kinds[kind])
		}
	}
}

func FuzzRead(f *testing.F) {
	for _, c := range examples {
		wire, err := message(f, c.header, c.sections).Pack()
		if err != nil {
			f.Fatal(err)
		}
		f.Add(wire, dns.TypeA, false)
		f.Add(wire, dns.TypeA, true)
	}
	f.Fuzz(func(t *testing.T, wire []byte, qtype uint16, recursive bool) {
		if msg := new(dns.Msg); dnsclient.Unpack(msg, wire) == nil {
			check(t, msg, Question{Zone: asked.Zone, Name: asked.Name, Type: qtype, Recursive: recursive})
		}
	})
}
