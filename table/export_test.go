package table_test

import (
	"bytes"
	"errors"
	"io"
	"os"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"golang.org/x/text/encoding/unicode"

	"github.com/activedns/activedns/table"
	"github.com/activedns/activedns/table/internal/tabletest"
)

func sample() string { return string(tabletest.Must(os.ReadFile("testdata/format2/table.jsonl"))) }

func imported(t *testing.T, text []byte) *table.Table {
	t.Helper()
	batch, err := table.ReadExport(bytes.NewReader(text))
	if err != nil {
		t.Fatal(err)
	}
	into := table.New()
	into.Import(batch)
	return into
}

func exported(t *testing.T, from *table.Table) []byte {
	t.Helper()
	var text bytes.Buffer
	if err := from.Export(&text); err != nil {
		t.Fatal(err)
	}
	return text.Bytes()
}

func TestAnExportComesBackHoweverItWasSaved(t *testing.T) {
	clean := sample()
	utf16 := func(order unicode.Endianness, mark unicode.BOMPolicy) string {
		return tabletest.Must(unicode.UTF16(order, mark).NewEncoder().String(clean))
	}
	for name, text := range map[string]string{
		"as it was":          clean,
		"CRLF":               strings.ReplaceAll(clean, "\n", "\r\n"),
		"CR":                 strings.ReplaceAll(clean, "\n", "\r"),
		"a byte-order mark":  "\ufeff" + clean,
		"joined files":       strings.ReplaceAll(clean, "\n", "\n\ufeff"),
		"UTF-16":             utf16(unicode.LittleEndian, unicode.UseBOM),
		"UTF-16 with no BOM": utf16(unicode.BigEndian, unicode.IgnoreBOM),
		"blank lines":        "\n" + strings.ReplaceAll(clean, "\n", " \n\t\n"),
		"no last newline":    strings.TrimSpace(clean),
		"other spellings":    strings.NewReplacer(`"www.example.com"`, `"WWW.Example.com."`, "T12:00:00.25Z", "T13:00:00.25+01:00").Replace(clean),
	} {
		t.Run(name, func(t *testing.T) {
			if got := string(exported(t, imported(t, []byte(text)))); got != clean {
				t.Errorf("got\n%s", got)
			}
		})
	}
}

func TestABadExportGivesNothingButItsLineAndCause(t *testing.T) {
	clean := sample()
	first, _, _ := strings.Cut(clean, "\n")
	change := func(old, with string) string { return strings.Replace(clean, old, with, 1) }
	for _, c := range []struct{ text, want string }{
		{"\n", "no records"},
		{"www.example.com\n", "line 1: it is not a line of an export"},
		{`{"name":"www.example.com"}`, `no "format"`},
		{clean[:len(clean)-20], "line 12"},
		{clean + first, "line 13: ech.example.org:A is on line 1 too"},
		{clean + strings.Repeat("x", 2<<20), "line 13: it is longer"},
		{change(`"format":2`, `"format":3`), "line 1: it has format 3"},
		{change("IN\\tRRSIG", "IN\\tTXT"), "not an RRSIG record"},
		{change(`"basis":"key"`, `"basis":"word"`), "does not go with its basis"},
		{change(`"lead"`, `"laed"`), `line 7: json: unknown field "laed"`},
		{change(`"rtt_ns"`, `"rtt"`), `line 9: json: unknown field "rtt"`},
		{change(`"AAAA"`, `"MX"`), "line 8: the type"},
		{change(`"AAAA"`, `"A"`), "not an ipv4 address"},
		{change(`"lead":"198.51.100.1"`, `"lead":"fe80::1%eth0"`), "not an ipv4 address"},
		{change(`"address":"198.51.100.2"`, `"address":"198.51.100.1"`), "there twice"},
		{change("4.321", "null"), "missing"},
		{change("4.321", "-4"), "out of range"},
		{change(`"proven"`, `"sure"`), `"proof" is "sure"`},
		{change("ech.example.org", "ech..org"), "not a host name"},
		{change("edge/1", `\u001b[2J`), "not plain text"},
		{change("2026-03-03T06:00:00Z", "9999-12-31T23:00:00-05:00"), "out of range"},
		{change(`"unreachable"`, `"bored"`), "line 9: an eviction needs"},
	} {
		batch, err := table.ReadExport(strings.NewReader(c.text))
		if err == nil || !strings.Contains(err.Error(), c.want) || len(batch.Entries)+len(batch.Evictions) > 0 {
			t.Errorf("got %d records and %v, want none and %q", len(batch.Entries), err, c.want)
		}
	}
	// An upload that breaks off in the middle of a line is not the file's fault.
	cut := errors.New("the connection was cut")
	if _, err := table.ReadExport(io.MultiReader(strings.NewReader(clean[:2000]), iotest.ErrReader(cut))); !errors.Is(err, cut) {
		t.Errorf("a failed read gives %v", err)
	}
}

func TestNoDetailMakesAnExportUnreadable(t *testing.T) {
	source := table.New()
	tabletest.Fill(1)(source)
	source.Update(tabletest.NameOf(0), func(r *table.Record) bool {
		r.Evict(&r.Candidates[1], table.ProofFailed, "a timeout of 5µs \x1b\xff"+strings.Repeat("é", 5000), tabletest.Noon.Add(time.Millisecond))
		return true
	})
	if detail := imported(t, exported(t, source)).History()[0].Detail; !strings.HasPrefix(detail, "a timeout of 5µs ??é") || len(detail) > 2048 {
		t.Errorf("the detail is %q", detail)
	}
}

// Whatever is taken in can be exported, and then comes back the same.
func FuzzReadExport(f *testing.F) {
	for line := range strings.Lines(sample()) {
		f.Add([]byte(line))
	}
	f.Fuzz(func(t *testing.T, text []byte) {
		if _, err := table.ReadExport(bytes.NewReader(text)); err != nil {
			return
		}
		once := exported(t, imported(t, text))
		if twice := exported(t, imported(t, once)); len(once) == 0 || !bytes.Equal(once, twice) {
			t.Fatalf("first\n%s\nthen\n%s", once, twice)
		}
	})
}
