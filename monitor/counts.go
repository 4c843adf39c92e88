package monitor

import (
	"sync/atomic"
	"time"

	"github.com/activedns/activedns/internal/probe"
)

// Counts is what a Monitor has done.
type Counts struct {
	Passed, Missed uint64 // checks, by their first probe
	Sweeps         uint64 // that ran to their end
	LastSweep      time.Duration
}

// Counts returns the totals since New.
func (m *Monitor) Counts() Counts {
	c := &m.counts
	return Counts{Passed: c.passed.Load(), Missed: c.missed.Load(), Sweeps: c.sweeps.Load(), LastSweep: time.Duration(c.lastSweep.Load())}
}

// Probes returns the totals of its Prober, which others may share.
func (m *Monitor) Probes() probe.Counts { return m.cfg.Prober.Counts() }

type counters struct {
	passed, missed, sweeps atomic.Uint64
	lastSweep              atomic.Int64
}

func (c *counters) checked(err error) {
	if err == nil {
		c.passed.Add(1)
	} else {
		c.missed.Add(1)
	}
}

func (c *counters) swept(took time.Duration) {
	c.lastSweep.Store(int64(took))
	c.sweeps.Add(1)
}
