// Package monitor rechecks the addresses that may be served, and evicts those that
// have died or become worse than the owner's.
package monitor

import (
	"context"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/semaphore"
	"golang.org/x/time/rate"

	"github.com/activedns/activedns/internal/clock"
	"github.com/activedns/activedns/internal/probe"
	"github.com/activedns/activedns/table"
)

// Config sets up a Monitor. Every field is needed, but for those that may be nil.
type Config struct {
	Table    *table.Table
	Prober   *probe.Prober
	Interval time.Duration // between sweeps
	Rate     float64       // the rate of all probes together
	Now      func() time.Time
	// InUse lists the addresses of the names in use, those of the most asked name
	// first. An address may stand there for several names.
	InUse func() []Target
	// Recheck, which may be nil, has the worker look at a record again.
	Recheck func(table.Key)
	// Preferred, which may be nil, returns how much nearer than it is an address counts as.
	Preferred func(netip.Addr) time.Duration
}

// Target is an address to check.
type Target struct {
	Addr  netip.AddrPort // as table.Record.Endpoint gives it
	Name  string         // one of the names that it serves
	Pings bool           // whether it is known to answer pings
	RTT   time.Duration  // that of its score; zero if it is not known

	// The rest is for an address in use.
	Role   Role
	Demand float64 // the recent queries for the name
	// Waiting says that the name is not steered until there is room to watch it.
	Waiting bool
}

// Role is what an address in use is to its name.
type Role uint8

// The roles.
const (
	Chosen Role = iota // clients are sent to it by our choice
	Spare              // one of the owner's, which follows those in a steered answer
	Rival              // one of the owner's, which the others have to beat
)

// TargetOf returns the target for a candidate.
func TargetOf(record *table.Record, c *table.Candidate) Target {
	return Target{Addr: record.Endpoint(c.Addr), Name: record.Name, Pings: c.Score.Method == table.ICMP, RTT: c.Score.RTT}
}

func (t Target) family() table.Family { return table.FamilyOf(t.Addr.Addr()) }

func (t Target) key() table.Key { return table.Key{Name: t.Name, Family: t.family()} }

func (t Target) aim() probe.Target { return probe.Target{Addr: t.Addr, Name: t.Name} }

// Monitor watches one table.
type Monitor struct {
	cfg    Config
	health [2]familyHealth
	counts counters

	coverage  atomic.Pointer[Coverage]
	shortage  atomic.Uint32 // as in Faults
	slowSweep atomic.Int64  // as in Coverage
	looks     *semaphore.Weighted
	lossLooks *rate.Limiter

	mu       sync.Mutex
	suspects map[netip.AddrPort]bool // those whose miss is being looked into
}

// New returns a Monitor.
func New(cfg Config) *Monitor {
	if cfg.Recheck == nil {
		cfg.Recheck = func(table.Key) {}
	}
	if cfg.Preferred == nil {
		cfg.Preferred = func(netip.Addr) time.Duration { return 0 }
	}
	m := &Monitor{
		cfg: cfg, suspects: map[netip.AddrPort]bool{},
		looks: semaphore.NewWeighted(maxLooks), lossLooks: rate.NewLimiter(rate.Limit(cfg.Rate*lossLookShare), lossLookBurst),
	}
	m.coverage.Store(new(Coverage))
	for family := range m.health {
		m.health[family].testing = make(chan struct{}, 1)
	}
	return m
}

// Run works until ctx ends.
func (m *Monitor) Run(ctx context.Context) {
	var loops sync.WaitGroup
	loops.Go(func() { m.watch(ctx) })
	loops.Go(func() { clock.Every(ctx, m.cfg.Interval, func() { m.sweep(ctx) }) })
	loops.Go(func() { clock.Every(ctx, retestEvery, func() { m.retest(ctx) }) })
	loops.Wait()
	m.slowSweep.Store(0)
}
