package monitor

import (
	"maps"
	"slices"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

func TestWhatIsDueBeginsInBatchesAheadOfTheProbeRate(t *testing.T) {
	for rate, largest := range map[int]int{10: 1, 500: 10, 5000: 100} {
		synctest.Test(t, func(t *testing.T) {
			w := watcher{Monitor: New(Config{Rate: float64(rate)}), ticked: time.Now()}
			began := make([]time.Duration, 2*rate)
			for i := range began {
				w.startDue(new(atomic.Bool), func() { began[i] = time.Since(w.ticked) })
			}
			w.running.Wait()
			together := map[time.Duration]int{}
			for i, after := range began {
				together[after]++
				if turn := time.Duration(i) * time.Second / time.Duration(rate); after > turn {
					t.Fatalf("at %d probes a second, number %d begins after %v, but its turn is at %v", rate, i, after, turn)
				}
			}
			if most := slices.Max(slices.Collect(maps.Values(together))); most > largest {
				t.Errorf("at %d probes a second, %d begin at once", rate, most)
			}
		})
	}
}
