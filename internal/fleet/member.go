// Package fleet makes one of the servers that share a Redis measure for all. It
// owns the lease, the leader's heartbeat, the followers' reports, and the duty
// that a server has through them.
package fleet

import (
	"context"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/activedns/activedns/internal/environ"
	"github.com/activedns/activedns/internal/steering"
	"github.com/activedns/activedns/monitor"
	"github.com/activedns/activedns/table"
)

// Role is what a server of a fleet may do.
type Role string

// The roles.
const (
	RoleAll     Role = "all"
	RoleServe   Role = "serve"   // it never probes
	RoleMeasure Role = "measure" // it changes no answer
)

// Duty is what a server is doing for the moment.
type Duty string

// The duties. A server that shares its table with no other always leads.
const (
	Leading   Duty = "leading"   // it measures and monitors for all
	Following Duty = "following" // it serves what the leader writes
	Alone     Duty = "alone"     // it has lost the store, and watches what it serves
)

// Standing is a server's duty, and what it last heard from the leader.
type Standing struct {
	Duty   Duty
	Holder string    // of the lease
	Until  time.Time // of its trust in the leader
	heard  heartbeat
}

// Config is what a Member keeps through every change of options.
type Config struct {
	Table *table.Table
	Store Store // nil if no other server uses it
	Site  string
	Now   func() time.Time
	Log   environ.Logger
	// Observe counts queries towards a name's popularity, and reports whether it is established.
	Observe func(name string, client netip.Addr, queries uint32) bool
	// Loading is called before the stored records join the table.
	Loading func(context.Context, table.Journal)
	// OnEvict hears of the leader's evictions.
	OnEvict func(table.Eviction)
}

// Local is this server under its present options.
type Local struct {
	Role   Role
	Faults func(table.Family) monitor.Faults
	Work   func() Work
	Stage  Stage
}

// Stage is where this server's queries are steered.
type Stage interface {
	InUse() []steering.Use
	AddQueries(key table.Key, queries uint64)
	SawECH(name string)
	Hear(key table.Key, told table.Answer)
}

// Member is one server of a fleet. Queries read it without a lock.
type Member struct {
	cfg         Config
	local       atomic.Pointer[Local]
	standing    atomic.Pointer[Standing]
	dutyChanged chan struct{}
	tally       *tally

	// These belong to Sync.
	lease    leaseState
	reporter reporter
}

// New returns a member that follows, until it knows better. SetLocal comes next.
func New(cfg Config) *Member {
	m := &Member{cfg: cfg, dutyChanged: make(chan struct{}, 1), tally: newTally()}
	m.standing.Store(&Standing{Duty: Following})
	return m
}

// SetLocal tells the member of a change of options.
func (m *Member) SetLocal(local Local) { m.local.Store(&local) }

// Standing returns that of the moment.
func (m *Member) Standing() Standing { return *m.standing.Load() }

// Leads reports whether this server measures for all.
func (m *Member) Leads() bool { return m.standing.Load().Duty == Leading }

// Follows reports whether another server writes the table.
func (m *Member) Follows() bool { return m.standing.Load().Duty == Following }

// Lead is for a server that has no fleet, or knows of none.
func (m *Member) Lead() { m.assume(Standing{Duty: Leading}) }

func (m *Member) assume(s Standing) {
	if m.standing.Swap(&s).Duty != s.Duty {
		select {
		case m.dutyChanged <- struct{}{}:
		default:
		}
	}
}

// Faults returns those of whichever server does the watching.
func (m *Member) Faults(family table.Family, now time.Time) monitor.Faults {
	switch s := m.standing.Load(); {
	case s.Duty != Following:
		return m.local.Load().Faults(family)
	case now.After(s.Until):
		return monitor.Faults{ICMP: true, TCP: true}
	default:
		return s.heard.Faults[family]
	}
}

// Work returns that of whichever server does the measuring.
func (m *Member) Work() Work {
	s := m.standing.Load()
	if s.Duty != Following {
		return m.local.Load().Work()
	}
	work := s.heard.Work
	// A server that is about to take the lease has its work still before it.
	work.Measuring = work.Measuring || s.Holder == "" && m.local.Load().Role != RoleServe
	return work
}

// Run runs the loops of each duty for as long as that lasts, until the context ends.
func (m *Member) Run(ctx context.Context, loops map[Duty][]func(context.Context)) {
	for ctx.Err() == nil {
		duty := m.Standing().Duty
		term, end := context.WithCancel(ctx)
		var running sync.WaitGroup
		for _, loop := range loops[duty] {
			running.Go(func() { loop(term) })
		}
		for ctx.Err() == nil && m.Standing().Duty == duty {
			select {
			case <-m.dutyChanged:
			case <-ctx.Done():
			}
		}
		end()
		running.Wait()
	}
}
