package zonecopy

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/miekg/dns"
	"golang.org/x/text/encoding/unicode"

	"github.com/activedns/activedns/internal/campus"
	"github.com/activedns/activedns/internal/transfer"
	"github.com/activedns/activedns/recursor/internal/names"
)

const (
	apex = "lab.example."
	soa  = "@ SOA ns admin 1 3600 600 86400 60\n"
	text = "$TTL 1h\n" + soa + `@ NS ns
WWW A 10.0.0.1 ; the portal
    TXT "two" (
        "lines" )
a.b.deep A 10.0.0.2
*.wild A 10.0.0.3
alias CNAME www
moved DNAME example.net.
sub NS ns.sub
ns.sub A 10.0.0.4
$GENERATE 1-3 pc$ A 10.0.1.$
`
)

func write(t testing.TB, path, text string) string {
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func read(t testing.TB, text string) (*Data, string, error) {
	return ReadFile(apex, write(t, filepath.Join(t.TempDir(), "zone"), text))
}

// brief is the rcode, and the types in each section.
func brief(reply *dns.Msg) string {
	words := dns.RcodeToString[reply.Rcode]
	for _, section := range [][]dns.RR{reply.Answer, reply.Ns, reply.Extra} {
		words += "|"
		for _, rr := range section {
			words += dns.Type(rr.Header().Rrtype).String()
		}
	}
	return words
}

func TestAnswersHoweverTheFileIsSaved(t *testing.T) {
	utf16, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(text)
	included := "$INCLUDE " + write(t, filepath.Join(t.TempDir(), "part"), "\ufeff"+text)
	for _, saved := range []string{
		text, "\ufeff" + text, utf16, strings.TrimSpace(text), included,
		strings.ReplaceAll(text, "\n", "\r\n"), strings.ReplaceAll(text, "\n", "\r"),
	} {
		data, _, err := read(t, saved)
		if err != nil {
			t.Fatalf("%q: %v", saved, err)
		}
		for question, want := range map[string]string{
			"www A": "NOERROR|A||", "www TXT": "NOERROR|TXT||", "www MX": "NOERROR||SOA|", "none A": "NXDOMAIN||SOA|",
			"b.deep A": "NOERROR||SOA|", "x.y.wild A": "NOERROR|A||", "x.wild MX": "NOERROR||SOA|", "alias A": "NOERROR|CNAME||",
			"x.moved A": "NOERROR|DNAME||", "ns.sub A": "NOERROR||NS|A", "sub DS": "NOERROR||SOA|", "pc3 A": "NOERROR|A||",
		} {
			name, qtype, _ := strings.Cut(question, " ")
			if got := brief(data.Answer(name+"."+apex, dns.StringToType[qtype])); got != want {
				t.Errorf("%s: got %s, want %s", question, got, want)
			}
		}
	}
}

func TestBadFilesAreRefusedWithTheirCause(t *testing.T) {
	for text, want := range map[string]string{
		"":                                    "no SOA",
		"<html><body>Not found</body></html>": "line: 1",
		"$ORIGIN other.example.\n" + soa:      "no SOA record for " + apex,
		" TA 1 1 1 00\n" + soa:                "has no name",
		soa + "www A 10.0.":                   "line: 2",
		soa + "www A":                         "www",
		soa + "www TXT (\"cut":                "line",
		soa + "www CH A 10.0.0.1":             "class IN",
		soa + "www CNAME a\nwww A 10.0.0.1":   "CNAME record and also another",
		soa + "@ SOA ns admin 2 1 1 1 1":      "more than one SOA",
		soa + "$INCLUDE zone":                 "too deeply nested",
		soa + "$INCLUDE /dev/zero":            "not a regular file",
		soa + "$INCLUDE absent":               "no such file",
		soa + "$GENERATE 1-9000 www TXT $":    "more than 8192 records",
		soa + strings.Repeat("x", 2*maxLine):  "too long",
	} {
		if _, _, err := read(t, text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.80q: got %.200v, want %q", text, err, want)
		}
	}
	pipe := filepath.Join(t.TempDir(), "pipe")
	if err := syscall.Mkfifo(pipe, 0o600); err != nil {
		t.Fatal(err)
	}
	if _, _, err := ReadFile(apex, pipe); err == nil {
		t.Error("a pipe was read")
	}
	if _, note, err := read(t, soa+"www.example.net. A 10.0.0.1"); err != nil || !strings.Contains(note, "www.example.net.") {
		t.Errorf("a record outside the zone: %q, %v", note, err)
	}
}

func quiet(stateDir string) Host {
	refuse := func(context.Context, netip.AddrPort) (net.Conn, error) { return nil, errors.New("it is down") }
	return Host{StateDir: stateDir, Now: time.Now, Warn: func(string) {}, Updated: func(Update) {}, Dial: refuse}
}

func TestBadFileLeavesTheOldVersion(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		whole := text + "$GENERATE 1-50 host$ A 10.0.2.$\n"
		path := write(t, filepath.Join(t.TempDir(), "zone"), whole)
		c := Open(t.Context(), campus.Zone{Name: apex, Kind: campus.File, Path: path}, quiet(""))
		first := c.Data()
		for _, spoil := range []func(){
			func() { write(t, path, text) }, func() { write(t, path, "") }, func() { write(t, path, whole+"x A") }, func() { _ = os.Remove(path) },
		} {
			spoil()
			time.Sleep(3 * pollEvery)
			if status := c.Status(); c.Data() != first || status.State != campus.Degraded || !strings.Contains(status.Problem, path) {
				t.Errorf("got %+v", status)
			}
		}
		write(t, path, strings.Replace(text, "admin 1", "admin 2", 1))
		time.Sleep(3 * pollEvery)
		if status := c.Status(); status.State != campus.OK || status.Serial != 2 || first.Ended.Load() == 0 {
			t.Errorf("got %+v", status)
		}
	})
}

func TestStoredCopyServesUntilItExpires(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		data, _, _ := read(t, text)
		dir, z := t.TempDir(), campus.Zone{Name: apex, Kind: campus.Secondary, Primaries: []netip.AddrPort{netip.MustParseAddrPort("192.0.2.1:53")}}
		s := newSecondary(&Copy{zone: z, host: quiet(dir)})
		s.held = data
		s.save(time.Now())
		time.Sleep(23 * time.Hour)
		c := Open(t.Context(), z, quiet(dir))
		time.Sleep(time.Minute)
		served := c.Data()
		if status := c.Status(); status.State != campus.Degraded || status.Records != data.records || !strings.Contains(status.Problem, "it is down") {
			t.Fatalf("after a restart: %+v", status)
		}
		time.Sleep(time.Hour)
		if status := c.Status(); c.Data() != nil || served.Ended.Load() == 0 || status.State != campus.Failing || !strings.Contains(status.Problem, "expired") {
			t.Errorf("after its expiry: %+v", status)
		}
		if again := Open(t.Context(), z, quiet(dir)); again.Data() != nil {
			t.Error("a restart brings an expired zone back")
		}
		stored, _ := os.ReadFile(s.path)
		for _, damaged := range [][]byte{nil, stored[:len(stored)/2], append(stored[:40:40], stored[41:]...)} {
			if _, err := readStored(apex, write(t, s.path, string(damaged))); !errors.Is(err, errDamaged) {
				t.Errorf("%d of %d bytes: %v", len(damaged), len(stored), err)
			}
		}
	})
}

func TestDifferenceLeavesTheOldVersionWhole(t *testing.T) {
	old, _, _ := read(t, text)
	s := newSecondary(&Copy{zone: campus.Zone{Name: apex}, host: quiet(""), tried: make(chan struct{})})
	s.held = old
	rr := func(text string) dns.RR {
		rr, _ := dns.NewRR("$ORIGIN " + apex + "\n" + text)
		return rr
	}
	s.Begin(transfer.Difference)
	if s.Delete(rr("www A 10.9.9.9")) == nil {
		t.Error("a record that is not there was deleted")
	}
	if err := errors.Join(s.Delete(rr("a.b.deep A 10.0.0.2")), s.Add(rr("www MX 0 .")), s.Commit(rr("@ SOA ns admin 2 1 1 1 1").(*dns.SOA))); err != nil {
		t.Fatal(err)
	}
	for data, want := range map[*Data]string{old: "NOERROR||SOA| NOERROR||SOA|", s.Data(): "NXDOMAIN||SOA| NOERROR|MX||"} {
		if got := fmt.Sprint(brief(data.Answer("deep."+apex, dns.TypeA)), " ", brief(data.Answer("www."+apex, dns.TypeMX))); got != want {
			t.Errorf("serial %d: got %s, want %s", data.SOA.Serial, got, want)
		}
	}
}

// exercise asks for every name, and stores and restores the zone.
func exercise(t *testing.T, data *Data) {
	for owner := range data.nodes {
		for _, name := range []string{owner, "x." + owner} {
			for _, qtype := range []uint16{dns.TypeA, dns.TypeDS, dns.TypeANY} {
				if names.Wire(name) != nil {
					data.Answer(name, qtype)
				}
			}
		}
	}
	stored := data.encode()
	if again, err := decode(apex, stored[len(storedFormat):len(stored)-32]); err != nil || again.records != data.records {
		t.Errorf("it cannot be restored: %v", err)
	}
}

func FuzzFile(f *testing.F) {
	f.Add(text)
	f.Add(soa + "@ NSEC www SOA NSEC\nwww NSEC @ A\nwww RRSIG A 13 3 60 20300101000000 20200101000000 1 @ AAAA")
	f.Add(soa + "@ NSEC3PARAM 1 0 1 ab\n" + strings.Repeat("0", 32) + " NSEC3 1 1 1 ab " + strings.Repeat("1", 32) + " A\nx\\.y TYPE999 \\# 1 00")
	f.Fuzz(func(t *testing.T, text string) {
		if data, _, err := parse(dns.NewZoneParser(strings.NewReader(text), apex, ""), apex, ""); err == nil && data.records < 1000 {
			exercise(t, data)
		}
	})
}

func FuzzStored(f *testing.F) {
	data, _, _ := read(f, text+"@ NSEC3PARAM 1 0 1 ab\n")
	stored := data.encode()
	f.Add(stored[len(storedFormat) : len(stored)-32])
	f.Fuzz(func(t *testing.T, records []byte) {
		if data, err := decode(apex, records); err == nil {
			exercise(t, data)
		}
	})
}
