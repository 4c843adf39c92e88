package urlselector

import (
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/activedns/activedns/urlselector/internal/live"
)

var loopback = netip.MustParseAddr("127.0.0.1")

func client(i int) netip.Addr { return netip.AddrFrom4([4]byte{192, 0, 2, byte(i)}) }

// ask spreads queries over some clients, or sends them from loopback if there are none.
func ask(s *Selector, name string, queries, clients int) {
	for i := range queries {
		if clients == 0 {
			s.Observe(name, loopback)
		} else {
			s.Observe(name, client(i%clients))
		}
	}
}

func wantNames(t *testing.T, s *Selector, want ...string) {
	t.Helper()
	if got := s.Names(); !slices.Equal(got, want) {
		t.Fatalf("Names() = %q, want %q", got, want)
	}
}

func write(t testing.TB, path, text string) string {
	t.Helper()
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		t.Fatal(err)
	}
	if err := os.WriteFile(path, []byte(text), 0o644); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestThresholds(t *testing.T) {
	for _, c := range []struct {
		queries, clients int
		taken            bool
	}{{3, 0, true}, {2, 0, false}, {20, 5, true}, {19, 5, false}, {500, 2, false}} {
		s := New(Config{})
		ask(s, "a.example", c.queries, c.clients)
		if changed, taken := s.Changed(), len(s.Names()) == 1; taken != c.taken || changed != c.taken {
			t.Errorf("%+v: changed %t, taken %t", c, changed, taken)
		}
	}
}

func TestThreeClientsAreEnough(t *testing.T) {
	s := New(Config{})
	for i := range 100 {
		ask(s, fmt.Sprint(i, ".example"), 20, 3)
	}
	// Two clients of a name share a mark once in 20,000 names.
	if got := len(s.Names()); got < 97 {
		t.Errorf("%d of 100 names taken", got)
	}
}

func TestOneClientInTwoSpellingsIsOneClient(t *testing.T) {
	s := New(Config{})
	for range 20 {
		for _, a := range []string{"192.0.2.1", "::ffff:192.0.2.1", "192.0.2.2"} {
			s.Observe("a.example", netip.MustParseAddr(a))
		}
		s.Observe("a.example", netip.Addr{})
	}
	wantNames(t, s)
}

func TestTopEdge(t *testing.T) {
	tail := func(n int, head ...float64) []float64 { return append(head, slices.Repeat([]float64{1}, n)...) }
	for name, c := range map[string]struct {
		counts []float64
		rest   live.Rest
		want   float64
	}{
		"the share decides":      {tail(26, 1e6, 50, 40, 30), live.Rest{}, 40},
		"the cover decides":      {[]float64{900, 60, 30, 6, 4}, live.Rest{}, 30},
		"one name":               {[]float64{3}, live.Rest{}, 3},
		"dropped names count":    {[]float64{1e6, 50, 40}, live.Rest{Names: 17, Queries: 17}, 50},
		"dropped queries count":  {[]float64{1000, 3}, live.Rest{Names: 1, Queries: 100}, 0},
		"nothing has been asked": {nil, live.Rest{}, 0},
	} {
		if got := topEdge(c.counts, c.rest, 0.1); got != c.want {
			t.Errorf("%s: edge %v, want %v", name, got, c.want)
		}
	}
}

func TestNameThatTurnsPopularLater(t *testing.T) {
	s := New(Config{})
	ask(s, "old.example", 5000, 5)
	wantNames(t, s, "old.example")
	ask(s, "old.example", 1, 5)
	if s.Changed() {
		t.Error("Changed after a query for a taken name")
	}
	ask(s, "new.example", 25, 5)
	wantNames(t, s, "old.example")
	ask(s, "new.example", 30, 5)
	if !s.Changed() {
		t.Error("not Changed")
	}
	wantNames(t, s, "old.example", "new.example")
}

func TestNamesLeaveOnlyAtTheEndOfACycle(t *testing.T) {
	s := New(Config{})
	ask(s, "early.example", 3, 0)
	wantNames(t, s, "early.example")
	ask(s, "big.example", 5000, 5)
	wantNames(t, s, "big.example", "early.example")
	s.EndCycle()
	wantNames(t, s, "big.example")
}

func TestAWeekOfHistoryMatters(t *testing.T) {
	for _, cycle := range []time.Duration{time.Hour, 24 * time.Hour} {
		s := New(Config{Cycle: cycle})
		ask(s, "a.example", 3, 0)
		pass := func(days int) {
			for range time.Duration(days) * 24 * time.Hour / cycle {
				s.EndCycle()
			}
		}
		pass(6)
		wantNames(t, s, "a.example")
		pass(2)
		wantNames(t, s)
	}
}

func TestRequery(t *testing.T) {
	s := New(Config{})
	s.Requery("a.example")
	if !s.Changed() {
		t.Error("not Changed")
	}
	s.EndCycle()
	wantNames(t, s, "a.example")
	s.EndCycle()
	wantNames(t, s)
	for i := range 2 * maxRequeried {
		s.Requery(fmt.Sprint(i, ".example"))
	}
	if got := len(s.Names()); got != maxRequeried {
		t.Errorf("%d names, want %d", got, maxRequeried)
	}
}

func TestConfigureKeepsCounts(t *testing.T) {
	s := New(Config{MaxNames: 1})
	ask(s, "a.example", 4, 0)
	ask(s, "b.example", 3, 0)
	wantNames(t, s, "a.example")
	s.Configure(Config{})
	wantNames(t, s, "a.example", "b.example")
}

func TestListsAndPopularNamesShareTheLimit(t *testing.T) {
	list := write(t, filepath.Join(t.TempDir(), "list"), "z.example\n_y.example\nx.example\nw.example\n")
	s := New(Config{MaxNames: 4, Seeds: []string{list}})
	if warnings := s.ReadSeeds(t.Context()); len(warnings) > 0 {
		t.Fatal(warnings)
	}
	wantNames(t, s, "z.example", "_y.example", "x.example", "w.example")
	for i, name := range []string{"c.example", "b.example", "a.example"} {
		ask(s, name, 3+i, 0)
	}
	wantNames(t, s, "a.example", "b.example", "z.example", "_y.example")
	if warnings := s.ReadSeeds(t.Context()); len(warnings) != 1 || !strings.Contains(warnings[0].Error(), "limit of 4 names") {
		t.Errorf("warnings: %v", warnings)
	}
}

func TestPopularNamesSurviveAFlood(t *testing.T) {
	s := New(Config{})
	s.live.SetCapacity(4096)
	ask(s, "before.example", 20, 5)
	var flooders sync.WaitGroup
	for f := range 4 {
		flooders.Go(func() {
			for i := range 10_000 {
				ask(s, fmt.Sprintf("%d-%d.flood.example", f, i), 1, 1)
				if i%100 == 0 {
					s.Observe("during.example", client(i/100))
				}
			}
		})
	}
	flooders.Wait()
	for i := range 8000 {
		ask(s, fmt.Sprint(i, ".repeated.example"), 25, 1)
	}
	wantNames(t, s, "during.example", "before.example")
	held := 0
	s.live.Visit(false, func(live.Name) { held++ })
	if held > 4096 {
		t.Errorf("%d names held", held)
	}
}

func TestObserveDoesNotAllocateForAKnownName(t *testing.T) {
	s := New(Config{})
	if n := testing.AllocsPerRun(100, func() { s.Observe("a.example", client(1)) }); n != 0 {
		t.Errorf("%v allocations", n)
	}
}

func TestChangedMissesNoNewName(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		s := New(Config{MaxNames: rapid.IntRange(1, 6).Draw(t, "limit")})
		var last []string
		for range 30 {
			name := fmt.Sprint(rapid.IntRange(0, 7).Draw(t, "name"), ".example")
			switch rapid.IntRange(0, 9).Draw(t, "step") {
			case 0:
				s.EndCycle()
			case 1:
				s.Requery(name)
			default:
				ask(s, name, rapid.SampledFrom([]int{1, 3, 20, 400}).Draw(t, "queries"), rapid.IntRange(0, 4).Draw(t, "clients"))
			}
			changed, names := s.Changed(), s.Names()
			if !changed && slices.ContainsFunc(names, func(n string) bool { return !slices.Contains(last, n) }) {
				t.Fatalf("not Changed from %q to %q", last, names)
			}
			last = names
		}
	})
}

func BenchmarkObserve(b *testing.B) {
	s := New(Config{})
	names := make([]string, 10_000)
	for i := range names {
		names[i] = fmt.Sprintf("host%d.example.com", i)
	}
	b.RunParallel(func(pb *testing.PB) {
		for i := 0; pb.Next(); i++ {
			s.Observe(names[i%len(names)], client(i))
		}
	})
}

func BenchmarkNames(b *testing.B) {
	s := New(Config{})
	for i := range minLiveNames * 9 / 10 {
		ask(s, fmt.Sprintf("host%d.example.com", i), 1+1_000_000/(i+10), 5)
	}
	for b.Loop() {
		s.Names()
	}
}
