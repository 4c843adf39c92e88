package pools

import (
	"errors"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"
)

func fixture(t *testing.T) string {
	t.Helper()
	text, err := os.ReadFile("testdata/format1.jsonl")
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func analyseText(t *testing.T, text string) (*Result, []int) {
	t.Helper()
	var log Log
	cut, err := log.Load(t.Context(), strings.NewReader(text))
	if err != nil {
		t.Fatal(err)
	}
	return Analyse(&log, nil), cut
}

func TestFormat1(t *testing.T) {
	result, _ := analyseText(t, fixture(t))
	if want := (counts{Queries: 9, Probes: 5, Pairs: 2, Ambiguous: 1, Incomplete: 1, Foreign: 1, Addresses: 3}); result.Counts != want {
		t.Errorf("got %+v, want %+v", result.Counts, want)
	}
	near, dead := result.Resolvers[0], result.Resolvers[1]
	if near.Name != "near" || near.Sent != 4 || near.Answered != 3 || !near.ClientSubnet || dead.Error != "no reply in 5s" {
		t.Errorf("got %+v and %+v", near, dead)
	}
}

func TestLogIsWrittenInFormat1(t *testing.T) {
	var out strings.Builder
	log := NewLog(&out, false)
	for _, line := range slices.Collect(strings.Lines(fixture(t)))[1:] {
		e, err := parseEntry([]byte(line))
		if err != nil {
			t.Fatal(err)
		}
		log.record(e)
	}
	if out.String() != fixture(t) {
		t.Errorf("got:\n%s", &out)
	}
}

func TestLogAsPeopleSaveIt(t *testing.T) {
	clean := fixture(t)
	want, _ := analyseText(t, clean)
	wide := func(order unicode.Endianness, mark unicode.BOMPolicy) string {
		text, _ := unicode.UTF16(order, mark).NewEncoder().String(clean)
		return text
	}
	for name, text := range map[string]string{
		"mark":          "\ufeff" + clean,
		"UTF-16":        wide(unicode.LittleEndian, unicode.UseBOM),
		"bare UTF-16":   wide(unicode.BigEndian, unicode.IgnoreBOM),
		"CRLF":          strings.ReplaceAll(clean, "\n", "\r\n"),
		"CR":            strings.ReplaceAll(clean, "\n", "\r"),
		"comments":      "# from the campus\n\n" + strings.ReplaceAll(clean, "\n", " \n\n"),
		"capitals":      strings.NewReplacer("5f3a", "5F3A", `"n1`, `"N1`, "db8", "DB8", "query", "Query").Replace(clean),
		"mapped":        strings.ReplaceAll(clean, `"198.51`, `"::ffff:198.51`),
		"no last break": strings.TrimSpace(clean),
		"twice":         clean + "\ufeff" + clean,
		"cut":           clean + `{"query":{"ti`,
		"cut, joined":   clean + `{"query":{"ti` + "\n" + clean,
	} {
		got, cut := analyseText(t, text)
		if !reflect.DeepEqual(got, want) || slices.Equal(cut, []int{15}) != strings.HasPrefix(name, "cut") {
			t.Errorf("%s: got %+v, with lines %v left out", name, got, cut)
		}
	}
}

func TestBadLogs(t *testing.T) {
	const head = `{"log":{"format":1}}` + "\n"
	for text, want := range map[string]string{
		"\n":                                          "it is empty",
		"www.example.com\n":                           "not a log",
		strings.Repeat("x", 1<<20):                    "not a log",
		`{"format":1,"name":"a"}`:                     "not a log",
		`{"log":{}}`:                                  "line 1: the header has no format",
		`{"log":{"format":2},"query":7}`:              "line 1: the log has format 2",
		head + `{"log":{"format":2}}`:                 "line 2: the log has format 2",
		head + "{\n{}":                                "line 2 is not a whole JSON object",
		head + `{"query":{},}`:                        "line 2: invalid character",
		head + "{}":                                   "line 2: want one of",
		head + strings.Repeat(" ", 1<<20):             "line 2 is longer",
		head + `{"query":{"name":"n1-1-1-1"}}`:        "line 2: a query needs",
		head + `{"query":{"name":"n1-1-33-1"}}`:       "not the name of a probe",
		head + `{"query":{"from":"1.2.3"}}`:           "line 2: ",
		head + `{"resolver":{"number":0,"name":"a"}}`: "line 2: a resolver needs",
	} {
		if _, err := new(Log).Load(t.Context(), strings.NewReader(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.60q: got %v, want %q", text, err, want)
		}
	}
}

type fullDisk struct{}

func (fullDisk) Write([]byte) (int, error) { return 0, os.ErrInvalid }

func TestLogOutlivesItsFile(t *testing.T) {
	log := NewLog(fullDisk{}, false)
	log.record(entry{Query: &query{}})
	if !errors.Is(log.Err(), os.ErrInvalid) || log.Empty() {
		t.Errorf("got %v, and %d queries", log.Err(), len(log.queries))
	}
}

func TestLogIsBounded(t *testing.T) {
	log := &Log{queries: make([]query, maxQueries)}
	log.record(entry{Query: &query{}})
	if !errors.Is(log.Err(), errFull) || len(log.queries) != maxQueries {
		t.Errorf("got %v, and %d queries", log.Err(), len(log.queries))
	}
	if _, err := log.Load(t.Context(), strings.NewReader(fixture(t))); !errors.Is(err, errFull) {
		t.Errorf("got %v", err)
	}
}
