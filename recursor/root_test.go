package recursor

import (
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/miekg/dns"
	"golang.org/x/text/encoding/unicode"
)

func TestBuiltInRoot(t *testing.T) {
	var tags []uint16
	for _, rr := range builtIn(rootAnchors, ReadAnchors) {
		tags = append(tags, rr.(*dns.DS).KeyTag)
	}
	if hints := builtIn(rootHints, ReadHints); len(hints) != 26 || !slices.Equal(tags, []uint16{20326, 38696}) {
		t.Errorf("%d hints, and the keys %v", len(hints), tags)
	}
}

func TestBuiltInAnchorsMatchTheSystemsKeys(t *testing.T) {
	text, err := os.ReadFile("/usr/share/dns/root.key")
	if err != nil {
		t.Skip("the package dns-root-data is not installed")
	}
	for _, rr := range builtIn(string(text), ReadAnchors) {
		if ds := rr.(*dns.DNSKEY).ToDS(dns.SHA256); !strings.Contains(rootAnchors, strings.ToUpper(ds.Digest)) {
			t.Errorf("key %d is not built in", ds.KeyTag)
		}
	}
}

func TestHintsAsPeopleSaveThem(t *testing.T) {
	const clean = ". 3600000 NS a.root.\na.root. 3600000 A 198.18.0.1\n"
	utf16, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(clean)
	for _, text := range []string{
		clean, "\uFEFF" + clean, utf16, strings.ReplaceAll(clean, "\n", "\r\n"), "; caf\xe9\n\nA.ROOT in a 198.18.0.1",
	} {
		hints, err := ReadHints(strings.NewReader(text), "file")
		if err != nil || len(hints) != 1 || hintServers(hints)[0].Addrs[0].String() != "198.18.0.1" {
			t.Errorf("%q: got %v, %v", text, hints, err)
		}
	}
}

func TestBadFilesNameTheCause(t *testing.T) {
	for text, want := range map[string]string{
		"":                                   "file has no A or AAAA record",
		". NS a.root.\n":                     "file has no A or AAAA record",
		"a. A 198.18.0.1\nb. A 198.18.0\n":   "line: 2",
		"a. A 198.18.0.1\n\nb. A 0.0.0.0\n":  "file:3: 0.0.0.0 cannot be",
		"$INCLUDE other\n":                   "$INCLUDE",
		strings.Repeat(";", maxFileSize+1):   "larger than",
		"DS:. DS 1 8 2 AA\n. DS 1 8 2 XYZ\n": "file:2: the digest",
		"DS:. DNSKEY 257 3 8 ***":            "file:1: the key",
		"DS:. DNSKEY 385 3 8 AAAA":           "file has no DS or DNSKEY record",
	} {
		read := ReadHints
		text, isAnchor := strings.CutPrefix(text, "DS:")
		if isAnchor {
			read = ReadAnchors
		}
		if _, err := read(strings.NewReader(text), "file"); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.40q: got %v, want %q", text, err, want)
		}
	}
}
