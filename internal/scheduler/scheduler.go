// Package scheduler decides when each record is measured. It owns the names that
// are taken, their cycle, the queue, the jobs and their retries. While nothing is
// due it sleeps, so a simulated month costs only its work.
package scheduler

import (
	"cmp"
	"context"
	"errors"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/activedns/activedns/selector"
	"github.com/activedns/activedns/table"
	"github.com/activedns/activedns/worker"
)

// Config sets up a Scheduler. Every field but Changed is needed.
type Config struct {
	Table  *table.Table
	Policy *selector.Policy
	Worker Worker
	Now    func() time.Time
	Warnf  func(format string, args ...any)

	Names Names
	// Changed reports whether live queries may have added to the names.
	Changed func() bool
	// InUse lists the names that clients are asking for.
	InUse func() []string
	// Local reports whether a name is served locally.
	Local func(name string) bool

	Cycle        time.Duration
	MaxNames     int
	ResolverRate float64
	Settings     uint32 // as in table.Record

	// Decide returns what clients get for a record.
	Decide func(*table.Record) selector.Decision
	// Suspended reports whether no probe of a family gets through.
	Suspended func(table.Family) bool
	// Forget drops the score of an endpoint, so that it is probed again.
	Forget func(netip.AddrPort)
}

// Worker is a *worker.Worker.
type Worker interface {
	Measure(context.Context, table.Key) error
	Recheck(context.Context, table.Key) error
}

// Names is a *urlselector.Selector.
type Names interface {
	Names() []string
	ReadSeeds(context.Context) []error
	EndCycle()
	Requery(name string)
}

// Scheduler is safe for concurrent use, but for Run and RunJobs, which must not overlap.
type Scheduler struct {
	cfg     Config
	queue   *queue
	taken   taken
	seeded  atomic.Bool              // whether the first names have been queued
	unread  atomic.Pointer[[]string] // a sentence for each seed that cannot be opened
	reseeds chan struct{}
}

// New returns a Scheduler that has taken no name.
func New(cfg Config) *Scheduler {
	return &Scheduler{cfg: cfg, queue: newQueue(cfg.Now), taken: taken{names: map[string]bool{}}, reseeds: make(chan struct{}, 1)}
}

// Repair has a record checked at once.
func (s *Scheduler) Repair(key table.Key) { s.queue.add(task{key: key}, repair) }

// Renew has a record checked when there is time.
func (s *Scheduler) Renew(key table.Key) { s.queue.add(task{key: key}, renewal) }

// Missing hears of a query for a key that has no record. If its name is taken but
// had no address, and it is time, that is looked at again. Otherwise it takes no lock.
func (s *Scheduler) Missing(key table.Key) {
	if s.taken.retryAbsent(key, s.cfg.Now) {
		s.queue.add(task{key: key, whole: true}, renewal)
	}
}

// Evicted has a record repaired that has lost an address through a fault. If it
// is no longer steered, the resolvers are asked again.
func (s *Scheduler) Evicted(key table.Key, reason table.Reason, steered bool) {
	if reason != table.Unreachable && reason != table.ProofFailed && reason != table.Degraded {
		return
	}
	if !steered {
		s.cfg.Names.Requery(key.Name)
	}
	s.queue.add(task{key: key, whole: !steered}, repair)
}

// Remeasure has a name measured afresh, or with none all of them. It reports false
// until the first names have been queued.
func (s *Scheduler) Remeasure(name string) bool {
	keys, c := table.KeysOf(name), repair
	switch {
	case !s.seeded.Load():
		return false
	case name == "":
		keys, c = s.cfg.Table.Keys(), cycle
	case s.Refusal(name) != nil:
		return true
	default:
		s.taken.add(name)
	}
	for _, key := range keys {
		if record := s.cfg.Table.Get(key); record != nil {
			for _, candidate := range record.Candidates {
				s.cfg.Forget(record.Endpoint(candidate.Addr))
			}
		}
		s.queue.add(task{key: key, whole: true}, c)
	}
	return true
}

// Refusal says why a name is never measured. It is nil for one that may be.
func (s *Scheduler) Refusal(name string) error {
	if reason := s.cfg.Policy.Screen(name); reason != "" {
		return errors.New(string(reason))
	}
	if s.cfg.Local(name) {
		return worker.ErrLocal
	}
	return nil
}

// Reseed has the seed files and the table read again, after a reload or an import.
func (s *Scheduler) Reseed() {
	select {
	case s.reseeds <- struct{}{}:
	default:
	}
}

// Busy reports whether a record is waiting for the worker, or is with it.
func (s *Scheduler) Busy(key table.Key) bool { return s.queue.busyWith(key) }

// Takes reports whether a name is among those that are measured.
func (s *Scheduler) Takes(name string) bool { return s.taken.has(name) }

// Progress counts the tasks that wait or run, and the names that are taken. Until
// it is seeded, there are more to come.
func (s *Scheduler) Progress() (seeded bool, tasks, names int) {
	return s.seeded.Load(), s.queue.len(), s.taken.len()
}

// Problems has a sentence for each seed that cannot be opened.
func (s *Scheduler) Problems() []string { return *cmp.Or(s.unread.Load(), new([]string)) }
