package cdn

import (
	"bytes"
	"encoding/json"
	"io"
	"math"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/activedns/activedns/internal/clock"
	"github.com/activedns/activedns/internal/simnet/cdnworld"
)

const fixture = "testdata/format1/runs.jsonl"

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func fileWith(t *testing.T, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "runs.jsonl")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestFormat1(t *testing.T) {
	history := must(ReadHistory(fixture))
	trend := history.Trend()
	campus, metro := trend.Pairs[0].Change, trend.Pairs[1].Change
	if campus.MappingTest.Verdict != alike || metro.MappingTest.Verdict != worse || metro.Sites != 5 || metro.Before != 12.9 || metro.After != 32.9 {
		t.Errorf("on the five sites in both runs: %+v and %+v", campus, metro)
	}
	if line := must(json.Marshal(history.runs[0])); !bytes.HasPrefix(must(os.ReadFile(fixture)), line) {
		t.Errorf("a run is now written as %s", line)
	}
	if history.Accepts(true) != nil || history.Accepts(false) == nil {
		t.Error("a simulated history must take simulated runs, and no others")
	}
}

func TestTrendFindsTheResolverThatMoved(t *testing.T) {
	path := filepath.Join(t.TempDir(), "runs.jsonl")
	for day := range 3 {
		_, cfg := inWorld(cdnworld.Options{Clock: clock.NewSimulated(noon.AddDate(0, 0, day)), Rerouted: day == 2})
		if err := must(ReadHistory(path)).Append(mustRun(t, cfg)); err != nil {
			t.Fatal(err)
		}
	}
	trend := must(ReadHistory(path)).Trend()
	for _, c := range trend.Pairs {
		// Only these two CDNs have a point of presence in both places, which are 12 and 30 ms away.
		want, truth := alike, 0.0
		if c.Resolver == "metro" && (c.CDN == "Dense" || c.CDN == "sim-legacy.net") {
			want, truth = worse, 18
		}
		if test := c.Change.MappingTest; len(c.Points) != 3 || test.Verdict != want || math.Abs(test.Difference-truth) > 2 {
			t.Errorf("%v: %d points and %+v, want %s by %v", c.key, len(c.Points), test, want, truth)
		}
	}
	if err := trend.Report().WriteHTML(io.Discard); err != nil || len(trend.Pairs) != 28 {
		t.Errorf("%d pairs: %v", len(trend.Pairs), err)
	}
}

func TestHistoryAsEditorsSaveIt(t *testing.T) {
	clean := string(must(os.ReadFile(fixture)))
	lines := strings.SplitAfter(clean, "\n")
	utf16 := func(order unicode.Endianness, mark unicode.BOMPolicy) string {
		return must(unicode.UTF16(order, mark).NewEncoder().String(strings.TrimSpace(clean)))
	}
	want := must(ReadHistory(fixture)).runs
	for name, text := range map[string]string{
		"BOM and CRLF":     "\ufeff" + strings.ReplaceAll(clean, "\n", "\r\n"),
		"comments":         "# ours\n\n" + clean + "  \n",
		"no last newline":  strings.TrimSpace(clean),
		"out of order":     lines[1] + lines[0],
		"cut off":          clean + lines[0][:100],
		"cut off at once":  clean + lines[0][:1],
		"UTF-16":           utf16(unicode.LittleEndian, unicode.UseBOM),
		"UTF-16, unmarked": utf16(unicode.BigEndian, unicode.IgnoreBOM),
	} {
		path := fileWith(t, text)
		if err := must(ReadHistory(path)).Append(newResult(noon, true)); err != nil {
			t.Fatal(err)
		}
		history := must(ReadHistory(path))
		if history.Len() != 3 || !reflect.DeepEqual(history.runs[:2], want) || !strings.HasPrefix(string(must(os.ReadFile(path))), text) {
			t.Errorf("%s: after one more, the runs are %+v", name, history.runs)
		}
		if (len(history.Warnings) > 0) != strings.HasPrefix(name, "cut off") {
			t.Errorf("%s: the warnings are %v", name, history.Warnings)
		}
	}
}

func TestHistoryRefused(t *testing.T) {
	clean := string(must(os.ReadFile(fixture)))
	for text, want := range map[string]string{
		clean + `{"format":2,"kind":"measure cdn","groups":7}`: ":3: the run has format 2",
		"www.example.com\n":                       ":1: this is not a run",
		`{"format":1,"name":"www.example.com"}`:   ":1: this is not a run",
		`{"format":1,"kind":"measure cdn"}`:       "no time",
		strings.Replace(clean, "4.1", "NaN", 1):   ":1: the line is not JSON",
		strings.Replace(clean, "4.1,", "", 1):     "do not fit",
		strings.Replace(clean, "4.1", "1e308", 1): "do not fit",
		strings.Replace(clean, "4.1", `"4.1"`, 1): "damaged",
	} {
		if _, err := ReadHistory(fileWith(t, text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.50q: the error is %v, want %q", text, err, want)
		}
	}
	if err := must(ReadHistory(fileWith(t, "#"+strings.Repeat("-", fullHistory)))).Accepts(false); err == nil {
		t.Error("a full file takes another run")
	}
}
