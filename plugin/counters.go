package plugin

import (
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/activedns/activedns/internal/admin"
	"github.com/activedns/activedns/table"
)

// counters is what a site has done since it first stood in the Corefile.
type counters struct {
	steered, passed atomic.Uint64
	evictions       map[table.Reason]*atomic.Uint64
	saved           [2]prometheus.Histogram // by family; they are not registered
}

func newSlot() *slot {
	s := &slot{counters: counters{evictions: map[table.Reason]*atomic.Uint64{}}}
	for _, reason := range table.Reasons() {
		s.evictions[reason] = new(atomic.Uint64)
	}
	for family := range s.saved {
		s.saved[family] = prometheus.NewHistogram(prometheus.HistogramOpts{Name: "saved", Buckets: []float64{0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5}})
	}
	return s
}

func (c *counters) countAnswer(steered bool, family table.Family, saved time.Duration) {
	if saved > 0 {
		c.saved[family].Observe(saved.Seconds())
	}
	if steered {
		c.steered.Add(1)
	} else {
		c.passed.Add(1)
	}
}

func (c *counters) countEviction(eviction table.Eviction) {
	if count := c.evictions[eviction.Reason]; count != nil { // a later version's leader may have others
		count.Add(1)
	}
}

func (c *counters) queries() admin.Queries {
	return admin.Queries{Steered: c.steered.Load(), Passed: c.passed.Load()}
}
