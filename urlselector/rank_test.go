package urlselector

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

// bindLog has this many queries for a name. Logs that differ in port are different logs.
func bindLog(port int, name string, queries int) string {
	return strings.Repeat(fmt.Sprintf("client @0x7f01 192.0.2.1#%d (%s): query: %[2]s IN A + (192.0.2.53)\n", port, name), queries)
}

func rank(t *testing.T, paths ...string) *Ranking {
	t.Helper()
	r, err := Rank(t.Context(), paths, RankOptions{})
	if err != nil {
		t.Fatal(err)
	}
	return r
}

func wantEntries(t *testing.T, r *Ranking, want ...Entry) {
	t.Helper()
	if !slices.Equal(r.Entries, want) {
		t.Errorf("got %v, want %v", r.Entries, want)
	}
}

func TestSharedSamples(t *testing.T) {
	expected, _ := filepath.Glob("../../shared/samples/*.expected")
	if len(expected) == 0 {
		t.Skip("no samples in ../shared")
	}
	for _, path := range expected {
		t.Run(filepath.Base(path), func(t *testing.T) {
			want, err := os.ReadFile(path)
			if err != nil {
				t.Fatal(err)
			}
			r := rank(t, strings.TrimSuffix(path, ".expected"))
			var got strings.Builder
			for _, e := range r.Entries {
				if strings.Contains(string(want), "\t") {
					fmt.Fprintf(&got, "%s\t%d\n", e.Name, e.Count)
				} else {
					fmt.Fprintln(&got, e.Name)
				}
			}
			if got.String() != string(want) || len(r.Warnings) > 0 {
				t.Errorf("got\n%swant\n%swarnings: %v", &got, want, r.Warnings)
			}
		})
	}
}

func TestRankFoldersAndGlobs(t *testing.T) {
	dir := t.TempDir()
	log := write(t, filepath.Join(dir, "query.log"), bindLog(1, "b.example", 2))
	write(t, filepath.Join(dir, "old", "query.log.1"), bindLog(2, "a.example", 2)+bindLog(2, "c.example", 3))
	write(t, filepath.Join(dir, ".hidden", "log"), bindLog(3, "hidden.example", 9))
	notes := write(t, filepath.Join(dir, "notes"), "Nothing to see.\n")
	empty := write(t, filepath.Join(dir, "query.log.new"), "")
	if err := os.Symlink(log, filepath.Join(dir, "current")); err != nil {
		t.Fatal(err)
	}

	r := rank(t, dir, log, filepath.Join(dir, "*", "query.log*"))
	wantEntries(t, r, Entry{"c.example", 3}, Entry{"a.example", 2}, Entry{"b.example", 2})
	if len(r.Warnings) != 2 || r.Queries != 7 || !r.Counted {
		t.Errorf("%+v", r)
	}
	wantEntries(t, rank(t, log, empty), Entry{"b.example", 2})

	for want, paths := range map[string][]string{
		"notes: nothing understood": {log, notes},
		"the file is empty":         {empty},
		"gone: no such file":        {log, filepath.Join(dir, "gone")},
		"no file matches":           {filepath.Join(dir, "*.gz")},
		"holds no files":            {t.TempDir()},
		"standard input":            {"-"},
		"no file to read":           nil,
	} {
		if _, err := Rank(t.Context(), paths, RankOptions{}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: error %v, want %q", paths, err, want)
		}
	}
}

func TestRankSeveralLists(t *testing.T) {
	file := func(text string) string { return write(t, filepath.Join(t.TempDir(), "list[1]"), text) }
	r := rank(t, file("1,z.example\n2,y.example\n"), file("1,x.example\n2,y.example\n"))
	if !slices.Equal(r.Names(), []string{"z.example", "y.example", "x.example"}) || r.Counted {
		t.Errorf("%+v", r)
	}
	counts := file("      1 z.example\n      5 y.example\n")
	wantEntries(t, rank(t, counts), Entry{"z.example", 1}, Entry{"y.example", 5})
	wantEntries(t, rank(t, counts, file("      9 x.example\n")), Entry{"x.example", 9}, Entry{"y.example", 5}, Entry{"z.example", 1})
}

func TestRankWarnsIfNoQueryCounts(t *testing.T) {
	r := rank(t, write(t, filepath.Join(t.TempDir(), "log"), "dnsmasq[7]: query[MX] a.example from 192.0.2.1\n"))
	if len(r.Entries) != 0 || len(r.Warnings) != 1 {
		t.Errorf("%+v", r)
	}
}

func TestCover(t *testing.T) {
	r := &Ranking{Entries: []Entry{{"c", 1}, {"a", 95}, {"b", 4}}, Queries: 100}
	for share, want := range map[float64]int{0.95: 1, 0.96: 2, 0.99: 2, 1: 3} {
		if got, ok := r.Cover(share); got != want || !ok {
			t.Errorf("Cover(%v) = %d, %t; want %d", share, got, ok, want)
		}
	}
	r.Queries = 200
	if _, ok := r.Cover(0.95); ok {
		t.Error("covered with names that were dropped")
	}
}

func TestRankReportsProgress(t *testing.T) {
	text := bindLog(1, "a.example", 10_000)
	paths := []string{write(t, filepath.Join(t.TempDir(), "1"), text), write(t, filepath.Join(t.TempDir(), "2"), text)}
	var read, total int64
	_, err := Rank(t.Context(), paths, RankOptions{Progress: func(r, of int64) { read, total = r, of }})
	if want := 2 * int64(len(text)); err != nil || read != want || total != want {
		t.Errorf("%d of %d, error %v; want %d", read, total, err, want)
	}
}

func TestRankStopsWhileInputIsSilent(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	stdin, feed := io.Pipe()
	defer feed.Close()
	go func() {
		defer cancel()
		_, _ = io.WriteString(feed, bindLog(1, "a.example", 10_000))
	}()
	if _, err := Rank(ctx, []string{"-"}, RankOptions{Stdin: stdin}); !errors.Is(err, context.Canceled) {
		t.Errorf("error %v", err)
	}
}

func TestQuestionsKeepTheirTypes(t *testing.T) {
	const query = "[1767225600] unbound[1:0] info: 192.0.2.1 "
	for text, want := range map[string]string{
		query + "b.example. MX IN\n" + query + "a.example. TYPE65 IN\n" + query + "B.example. MX IN\n": "[{{b.example 2} 15} {{a.example 1} 65}]",
		"a.example A\n1.2.0.192.in-addr.arpa PTR\n":                                                    "[{{a.example 1} 1} {{1.2.0.192.in-addr.arpa 1} 12}]",
		"b.example\na.example\n": "[{{b.example 1} 0} {{a.example 1} 0}]",
	} {
		questions, warnings, err := Questions(t.Context(), []string{"-"}, RankOptions{Stdin: strings.NewReader(text)})
		if got := fmt.Sprint(questions); got != want || warnings != nil || err != nil {
			t.Errorf("%q: got %s, %v, %v; want %s", text, got, warnings, err, want)
		}
	}
}
