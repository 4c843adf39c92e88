package urlselector

import (
	"bytes"
	"compress/gzip"
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

func readSeeds(t *testing.T, s *Selector, warnings int, want ...Entry) {
	t.Helper()
	if got := s.ReadSeeds(t.Context()); len(got) != warnings {
		t.Fatalf("warnings: %v, want %d", got, warnings)
	}
	if !slices.Equal(s.seeds.logged, want) {
		t.Fatalf("logged: %v, want %v", s.seeds.logged, want)
	}
}

func do(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestSeedLogsCountNoLineTwice(t *testing.T) {
	dir := t.TempDir()
	log := filepath.Join(dir, "query.log")
	s := New(Config{Seeds: []string{log + "*", dir}})
	a := func(count uint64) Entry { return Entry{"a.example", count} }

	write(t, log, bindLog(1, "a.example", 5))
	readSeeds(t, s, 0, a(5))
	readSeeds(t, s, 0, a(5))

	// It grows, and is then renamed.
	first := bindLog(1, "a.example", 8)
	write(t, log, first)
	readSeeds(t, s, 0, a(8))
	do(t, os.Rename(log, log+".1"))
	write(t, log, "")
	readSeeds(t, s, 1, a(8))
	write(t, log, bindLog(2, "a.example", 2))
	readSeeds(t, s, 0, a(10))

	// It is compressed: for a while both copies are there.
	var packed bytes.Buffer
	w := gzip.NewWriter(&packed)
	fmt.Fprint(w, first)
	do(t, w.Close())
	write(t, log+".2.gz", packed.String())
	readSeeds(t, s, 0, a(10))
	do(t, os.Remove(log+".1"))
	readSeeds(t, s, 0, a(10))

	// The new log is copied and truncated, after one more line.
	write(t, log+".1", bindLog(2, "a.example", 3))
	write(t, log, bindLog(3, "a.example", 1))
	readSeeds(t, s, 0, a(12))

	// The oldest is deleted, and forgotten a week later.
	do(t, os.Remove(log+".2.gz"))
	for range 7 {
		s.EndCycle()
		readSeeds(t, s, 0, a(12))
	}
	s.EndCycle()
	readSeeds(t, s, 0, a(4))
}

func TestMissingSeedKeepsWhatItGave(t *testing.T) {
	dir := t.TempDir()
	first := write(t, filepath.Join(dir, "first"), "z.example\n")
	second := write(t, filepath.Join(dir, "second"), "y.example\n")
	log := write(t, filepath.Join(dir, "log"), bindLog(1, "a.example", 30))
	s := New(Config{Seeds: []string{first, second, log}})
	readSeeds(t, s, 0, Entry{"a.example", 30})

	do(t, os.Remove(first))
	write(t, log, "\x00\x01 garbage\n")
	for range 10 {
		s.EndCycle()
		readSeeds(t, s, 2, Entry{"a.example", 30})
	}
	wantNames(t, s, "a.example", "z.example", "y.example")

	write(t, second, "x.example\n")
	s.Configure(Config{Seeds: []string{second}})
	readSeeds(t, s, 0)
	if !s.Changed() {
		t.Error("not Changed")
	}
	wantNames(t, s, "x.example")
}

func TestCancelledReadingChangesNothing(t *testing.T) {
	list := write(t, filepath.Join(t.TempDir(), "list"), "a.example\n")
	s := New(Config{Seeds: []string{list}})
	readSeeds(t, s, 0)
	write(t, list, "b.example\n")
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if warnings := s.ReadSeeds(ctx); len(warnings) != 1 {
		t.Errorf("warnings: %v", warnings)
	}
	wantNames(t, s, "a.example")
}

func TestSeedLogThreshold(t *testing.T) {
	for _, c := range []struct {
		others, queries int
		taken           bool
	}{{50, 1, true}, {4995, 5, true}, {4996, 4, false}, {30_000, 20, true}, {30_000, 19, false}} {
		log := write(t, filepath.Join(t.TempDir(), "log"), bindLog(1, "big.example", c.others)+bindLog(1, "a.example", c.queries))
		s := New(Config{Share: 1, Seeds: []string{log}})
		s.ReadSeeds(t.Context())
		if names := s.Names(); slices.Contains(names, "a.example") != c.taken {
			t.Errorf("%+v: %q", c, names)
		}
	}
}

func TestSeedLogsAndLiveCountsAreAdded(t *testing.T) {
	log := write(t, filepath.Join(t.TempDir(), "log"), bindLog(1, "big.example", 5000)+bindLog(1, "a.example", 40))
	s := New(Config{Seeds: []string{log}})
	s.ReadSeeds(t.Context())
	wantNames(t, s, "big.example")
	ask(s, "a.example", 15, 1)
	if !s.Changed() {
		t.Error("not Changed")
	}
	wantNames(t, s, "big.example", "a.example")
}

func TestLongSeedListIsCutWithAWarning(t *testing.T) {
	list := write(t, filepath.Join(t.TempDir(), "list"), "c.example\nb.example\na.example\n")
	s := New(Config{MaxNames: 2, Seeds: []string{list}})
	if warnings := s.ReadSeeds(t.Context()); len(warnings) != 1 || !strings.Contains(warnings[0].Error(), "limit of 2 names") {
		t.Errorf("warnings: %v", warnings)
	}
	wantNames(t, s, "c.example", "b.example")
}

func TestLoggedNamesLeaveOnlyAtTheEndOfACycle(t *testing.T) {
	s := New(Config{Seeds: []string{write(t, filepath.Join(t.TempDir(), "log"), bindLog(1, "a.example", 20))}})
	s.ReadSeeds(t.Context())
	wantNames(t, s, "a.example")
	ask(s, "big.example", 5000, 5)
	s.ReadSeeds(t.Context())
	wantNames(t, s, "big.example", "a.example")
	s.EndCycle()
	wantNames(t, s, "big.example")
}
