package edge

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/activedns/activedns/internal/observe"
	"github.com/activedns/activedns/internal/pipeline"
)

func TestHitsAreAddedUpOnlyWhileEveryStageAllowsIt(t *testing.T) {
	var heard []uint32
	clientsMatter := true
	one := &tally{group: "default", why: pipeline.Cached, repeats: []pipeline.Repeat{
		func(netip.Addr, time.Time, uint32) bool { return !clientsMatter },
		func(_ netip.Addr, _ time.Time, n uint32) bool {
			heard = append(heard, n)
			return true
		},
	}}
	// This keeps the timer from settling in between.
	hit := func(n int) {
		unsettled.settling.Lock()
		for range n {
			one.Observe(new(observe.Record))
		}
		unsettled.settling.Unlock()
		SyncCounts()
	}
	hit(2)
	clientsMatter = false
	hit(5)
	clientsMatter = true
	hit(3)
	hit(2)
	if want := []uint32{1, 1, 1, 4, 3, 1, 1}; !slices.Equal(heard, want) {
		t.Errorf("the stages heard of %v hits at a time, not %v", heard, want)
	}
}
