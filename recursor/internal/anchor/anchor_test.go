package anchor

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"
)

var today = time.Date(2026, 3, 1, 0, 0, 0, 0, time.UTC)

func newKey(t *testing.T, zone string) *dns.DNSKEY {
	header := dns.RR_Header{Name: zone, Rrtype: dns.TypeDNSKEY, Class: dns.ClassINET}
	key := &dns.DNSKEY{Hdr: header, Flags: dns.ZONE | dns.SEP, Protocol: 3, Algorithm: dns.ED25519}
	if _, err := key.Generate(256); err != nil {
		t.Fatal(err)
	}
	return key
}

func withdrawn(key dns.DNSKEY) []dns.RR {
	key.Flags |= dns.REVOKE
	return []dns.RR{&key}
}

func expectAnchors(t *testing.T, when string, s *Store, keys ...*dns.DNSKEY) {
	t.Helper()
	same := func(rr dns.RR, key *dns.DNSKEY) bool { return rr.(*dns.DS).Digest == key.ToDS(dns.SHA256).Digest }
	if got := s.DS("."); !slices.EqualFunc(got, keys, same) {
		t.Fatalf("%s the anchors are %v, want those of %v", when, got, keys)
	}
}

func ignore(string) {}

func TestARolloverOutlastsRestarts(t *testing.T) {
	old, next, dir := newKey(t, "."), newKey(t, "."), t.TempDir()
	open := func() *Store { return Open([]dns.RR{old}, dir, ignore) }
	both := []dns.RR{old, next}

	open().Observe(both, time.Hour, today)
	open().Observe(both, time.Hour, today.Add(holdDown-time.Second))
	expectAnchors(t, "in the hold-down", open(), old)
	open().Observe(both, time.Hour, today.Add(holdDown))
	expectAnchors(t, "after it", open(), old, next)
	open().Revoke(withdrawn(*old), func(*dns.DNSKEY) bool { return false })
	expectAnchors(t, "after a forged revocation", open(), old, next)
	open().Revoke(withdrawn(*old), func(*dns.DNSKEY) bool { return true })
	expectAnchors(t, "after a true one", open(), next)

	chosen := newKey(t, ".")
	expectAnchors(t, "under another configured key", Open([]dns.RR{chosen}, dir, ignore), chosen)
}

func TestAKeyThatLeavesBeginsItsHoldDownAgain(t *testing.T) {
	old, next := newKey(t, "."), newKey(t, ".")
	s := Open([]dns.RR{old}, "", ignore)
	s.Observe([]dns.RR{old, next}, time.Hour, today)
	s.Observe([]dns.RR{old}, time.Hour, today.Add(time.Hour))
	s.Observe([]dns.RR{old, next}, time.Hour, today.Add(holdDown))
	expectAnchors(t, "when it returns", s, old)
}

func TestADamagedHistoryLeavesTheConfiguredAnchors(t *testing.T) {
	old, dir := newKey(t, "."), t.TempDir()
	Open([]dns.RR{old}, dir, ignore).Observe([]dns.RR{old, newKey(t, ".")}, time.Hour, today)
	files, _ := filepath.Glob(filepath.Join(dir, "*.json"))
	for _, text := range []string{"", `[{"zone":`, `[{"zone":".","state":"valid","public_key":"%"}]`} {
		if err := os.WriteFile(files[0], []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		var said string
		expectAnchors(t, "with "+text, Open([]dns.RR{old}, dir, func(warning string) { said = warning }), old)
		if !strings.Contains(said, files[0]) {
			t.Errorf("with %q it says %q", text, said)
		}
	}
}

func TestClosest(t *testing.T) {
	s := Open([]dns.RR{newKey(t, "Example."), newKey(t, "lab.example.")}, "", ignore)
	for name, want := range map[string]string{"www.lab.example.": "lab.example.", "biolab.example.": "example.", "example.": "example.", "org.": ""} {
		if got := s.Closest(name); got != want {
			t.Errorf("%s is validated from %q, want %q", name, got, want)
		}
	}
}
