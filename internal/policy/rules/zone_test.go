package rules

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/miekg/dns"
	"pgregory.net/rapid"
)

const sample = `$TTL 60
@ SOA ns root 1 60 60 60 60
@ NS ns
Gone.example CNAME .
*.gone.example CNAME *.
ok.gone.example CNAME rpz-passthru.
old.gone.example CNAME old.gone.example.
a.b.gone.example CNAME RPZ-DROP.
big.example CNAME rpz-tcp-only.
bücher.example A 192.0.2.1
bücher.example A 192.0.2.2
ns.bad.example.rpz-nsdname CNAME .
24.0.2.0.192.rpz-ip CNAME .
32.9.2.0.192.rpz-ip CNAME rpz-passthru.
24.0.100.51.198.rpz-ip CNAME *.
48.zz.1.db8.2001.rpz-ip CNAME rpz-drop.
128.1.zz.rpz-client-ip CNAME .
16.0.0.18.198.rpz-nsip CNAME .
24.1.2.0.192.rpz-ip CNAME .
33.1.2.0.192.rpz-ip CNAME .
x.rpz-unknown CNAME .
new.example CNAME rpz-future.
sub.example NS ns
outside.example. CNAME .
`

func TestTheTriggersAndActionsOfAZone(t *testing.T) {
	set, err := ReadZone(strings.NewReader(sample), "rpz.test")
	if err != nil || set.Size != 15 || set.Unused.Count != 6 {
		t.Fatalf("%+v, %v", set, err)
	}
	for name, want := range map[string]Action{
		"gone.example": NXDomain, "x.y.gone.example": NoData, "ok.gone.example": Allow, "old.gone.example": Allow, "a.b.gone.example": Drop,
		"big.example": TCPOnly, "xn--bcher-kva.example": Redirect, "x.big.example": None, "ns.bad.example": None, "outside.example": None,
		"b.gone.example": None, "x.ok.gone.example": None, // a wildcard does not reach below a name that exists
	} {
		if match, _ := set.MatchName(Name, name); match.Action != want {
			t.Errorf("%s gets %q, want %q", name, match.Action, want)
		}
	}
	if match, _ := set.MatchName(ServerName, "ns.bad.example"); match.Action != NXDomain {
		t.Errorf("the name server gets %q", match.Action)
	}
	for _, c := range []struct {
		trigger     Trigger
		addrs, want string
	}{
		{Address, "192.0.2.1", "192.0.2.0/24"}, {Address, "192.0.2.1 192.0.2.9", "192.0.2.9/32"}, {Address, "198.51.100.1 192.0.2.1", "192.0.2.0/24"},
		{Address, "2001:db8:1::5", "2001:db8:1::/48"}, {Address, "198.18.0.1 ::1", ""}, {Client, "::1", "::1/128"}, {ServerAddress, "198.18.0.1", "198.18.0.0/16"},
	} {
		var addrs []netip.Addr
		for text := range strings.FieldsSeq(c.addrs) {
			addrs = append(addrs, netip.MustParseAddr(text))
		}
		if match, _ := set.MatchAddrs(c.trigger, addrs...); match.Entry != c.want {
			t.Errorf("%v %s matches %q, want %q", c.trigger, c.addrs, match.Entry, c.want)
		}
	}
}

func TestABrokenZoneIsRefused(t *testing.T) {
	var many strings.Builder
	for i := range maxRecords + 1 {
		fmt.Fprintf(&many, "a.example A 192.0.2.%d\n", i)
	}
	for text, cause := range map[string]string{
		"a.example CNAME .\nb.example A 192.0.2\n": "line: 2",
		"a.example CNAME .\nb.example CNAME":       "",
		"a.example CNAME .\nb.example CNA":         "",
		"a.example CNAME .\nb.example":             "",
		"<html><body>Not found</body></html>\n":    "line: 1",
		"$INCLUDE /etc/passwd\n":                   "not allowed",
		many.String():                              "more than 100 records",
	} {
		if _, err := ReadZone(strings.NewReader(text), "rpz.test"); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%.50q: %v", text, err)
		}
	}
}

func describe(set *Set) (verdicts []string) {
	for _, name := range []string{"a", "b.a", "c.b.a", "x.a", "x.b.a", "x.c.b.a", "x"} {
		match, _ := set.MatchName(Name, name)
		verdicts = append(verdicts, fmt.Sprint(match.Entry, len(match.Records)))
	}
	match, _ := set.MatchAddrs(Address, netip.MustParseAddr("192.0.2.1"))
	return append(verdicts, fmt.Sprint(match.Entry, len(match.Records), set.Size))
}

func TestDifferencesGiveWhatAFullCopyWould(t *testing.T) {
	var records []dns.RR
	for _, owner := range []string{"a", "*.a", "b.a", "*.b.a", "c.b.a", "*", "24.0.2.0.192.rpz-ip", "32.1.2.0.192.rpz-ip"} {
		for _, data := range []string{"A 192.0.2.1", "TXT x"} {
			rr, _ := dns.NewRR(owner + ".rpz.test. " + data)
			records = append(records, rr)
		}
	}
	rapid.Check(t, func(t *rapid.T) {
		z, held := NewZone("rpz.test"), make([]bool, len(records))
		before := z.Done()
		for range 5 {
			was := describe(before)
			z = z.Next()
			for _, i := range rapid.SliceOfN(rapid.IntRange(0, len(records)-1), 0, 12).Draw(t, "toggles") {
				change := z.Add
				if held[i] {
					change = z.Delete
				} else if z.Delete(records[i]) == nil {
					t.Fatal("a record that is not there is deleted")
				}
				if err := change(records[i]); err != nil {
					t.Fatal(err)
				}
				held[i] = !held[i]
			}
			full := NewZone("rpz.test")
			for i, rr := range records {
				if held[i] {
					_ = full.Add(rr)
				}
			}
			if got, want := describe(z.Done()), describe(full.Done()); !slices.Equal(got, want) || !slices.Equal(describe(before), was) {
				t.Fatalf("got %v, want %v; the old version went from %v to %v", got, want, was, describe(before))
			}
			before = z.Done()
		}
	})
}

func FuzzZone(f *testing.F) {
	for line := range strings.Lines(sample) {
		f.Add(line)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if strings.Contains(strings.ToUpper(text), "$GENERATE") {
			t.Skip("it takes seconds to reach its limit")
		}
		set, err := ReadZone(strings.NewReader(text), "rpz.test")
		if err != nil {
			return
		}
		owner, _, _ := strings.Cut(text, " ")
		if match, ok := set.MatchName(Name, strings.ToLower(owner)); ok && (match.Action == None || set.Size == 0) {
			t.Errorf("%q matches with no action", owner)
		}
	})
}
