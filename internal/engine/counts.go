package engine

import (
	"github.com/activedns/activedns/internal/probe"
	"github.com/activedns/activedns/monitor"
	"github.com/activedns/activedns/worker"
)

// Counts is this server's own work since its options last changed. Unlike Work,
// it never repeats the leader's, so it can be summed over a fleet.
type Counts struct {
	Probes          probe.Counts
	Monitor         monitor.Counts
	Asked, Answered uint64 // queries to the public resolvers
	Discovered      worker.Discovered
	Withheld        int
	StoreUp         bool
}

// Counts reports the work done.
func (e *Engine) Counts() Counts {
	c := Counts{
		Probes: e.monitor.Probes(), Monitor: e.monitor.Counts(), Discovered: e.worker.Discovered(),
		Withheld: len(e.table.Withheld()), StoreUp: e.keeper.problem.Load() == nil && e.keeper.scribe.problem.Load() == nil,
	}
	for _, health := range e.worker.Health() {
		c.Asked, c.Answered = c.Asked+health.Asked, c.Answered+health.Answered
	}
	return c
}

// Duties lists every duty.
func Duties() []Duty { return []Duty{leading, following, alone} }
