package poolworld

import (
	"flag"
	"fmt"
	"maps"
	"slices"
	"testing"

	"github.com/activedns/activedns/measure/pools"
)

var (
	seeds  = flag.Uint64("seeds", 3, "the number of worlds to measure")
	from   = flag.Uint64("from", 1, "the seed of the first")
	probes = flag.Int("probes", pools.DefaultProbes, "the number of probes to each resolver")
)

func measure(t *testing.T, seed uint64, probes int) (*World, *pools.Result) {
	t.Helper()
	w := New(seed)
	result, err := w.Measure(t.Context(), pools.Prober{Probes: probes, Rate: 10}, pools.NewLog(nil, true))
	if err != nil {
		t.Fatal(err)
	}
	return w, result
}

func TestPoolsAreClassified(t *testing.T) {
	var all Score
	worst, below, misses := 1.0, 0, map[string]int{}
	for seed := *from; seed < *from+*seeds; seed++ {
		w, result := measure(t, seed, *probes)
		score := w.Judge(result)
		if score.Invented > 0 || !score.VantagesRight {
			t.Errorf("seed %d: %+v, with the vantages %v", seed, score, result.Vantages)
		}
		if c := result.Counts; c.Ambiguous == 0 || c.Incomplete == 0 || c.Queries <= 2*c.Probes {
			t.Errorf("seed %d: the world is too tidy: %+v", seed, c)
		}
		all.Pools, all.Right = all.Pools+score.Pools, all.Right+score.Right
		share := float64(score.Right) / float64(score.Pools)
		worst = min(worst, share)
		if share < 0.95 {
			below++
		}
		for _, p := range result.Pools {
			if truth := w.hosts[p.Initiator].class; truth != p.Class {
				misses[fmt.Sprintf("%s as %s", truth, p.Class)]++
			}
		}
	}
	t.Logf("%d of %d right; the worst world %.1f%%, and %d under 95%%", all.Right, all.Pools, 100*worst, below)
	for _, miss := range slices.Sorted(maps.Keys(misses)) {
		t.Logf("%s: %d", miss, misses[miss])
	}
	if all.Right*100 < all.Pools*95 {
		t.Error("fewer than 95% are right")
	}
}
func TestJudgeSeesMistakes(t *testing.T) {
	w, result := measure(t, 1, 300)
	want := w.Judge(result)
	if !want.VantagesRight || want.Right == 0 || want.Right == want.Pools {
		t.Fatalf("300 probes should show the vantages and only some of the pools: %+v", want)
	}
	for i, p := range result.Pools {
		if p.Class == w.hosts[p.Initiator].class {
			result.Pools[i].Initiator = w.scanner
			break
		}
	}
	result.Vantages = append(result.Vantages[2:], slices.Concat(result.Vantages[:2]...))
	want.Right, want.Invented, want.VantagesRight = want.Right-1, 1, false
	if got := w.Judge(result); got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
}
