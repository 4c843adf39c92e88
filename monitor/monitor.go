// Package monitor rechecks the addresses that may be served, and evicts the dead.
package monitor

import (
	"context"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/activedns/activedns/internal/clock"
	"github.com/activedns/activedns/internal/probe"
	"github.com/activedns/activedns/table"
)

const (
	// watchEvery is how often an address that clients are being sent to is tried.
	watchEvery = 30 * time.Second
	// watchTick is how often the addresses in use are listed.
	watchTick = 2 * time.Second
	// watchShare is the part of the probe rate that the watch may take.
	watchShare = 0.5
	// maxChecks bounds the checks under way, for the watch and the sweep each.
	maxChecks = 2048
)

// Config sets up a Monitor. Every field is needed.
type Config struct {
	Table    *table.Table
	Prober   *probe.Prober
	Interval time.Duration // between sweeps
	Rate     float64       // the rate of all probes together
	Now      func() time.Time
	// InUse lists the addresses that clients are being sent to, the most asked first.
	InUse func() []Target
}

// Target is an address to check.
type Target struct {
	Addr  netip.AddrPort // as table.Record.Endpoint gives it
	Name  string         // one of the names that it serves
	Pings bool           // whether it is known to answer pings
}

// TargetOf returns the target for a candidate.
func TargetOf(record *table.Record, c *table.Candidate) Target {
	return Target{Addr: record.Endpoint(c.Addr), Name: record.Name, Pings: c.Score.Method == table.ICMP}
}

func (t Target) family() table.Family { return table.FamilyOf(t.Addr.Addr()) }

// Monitor watches one table.
type Monitor struct {
	cfg    Config
	health [2]familyHealth
	counts counters

	mu       sync.Mutex
	suspects map[netip.AddrPort]bool // those whose miss is being looked into
}

// New returns a Monitor.
func New(cfg Config) *Monitor {
	m := &Monitor{cfg: cfg, suspects: map[netip.AddrPort]bool{}}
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
}

// watch makes a handshake with each address in use, since a host goes on
// answering pings after its web server has died.
func (m *Monitor) watch(ctx context.Context) {
	checks := newPool()
	defer checks.wait()
	tried := map[netip.AddrPort]time.Time{}
	perTick := m.cfg.Rate * watchShare * watchTick.Seconds()
	most := max(1, int(m.cfg.Rate*watchShare*watchEvery.Seconds()))
	clock.Every(ctx, watchTick, func() {
		for addr, at := range tried {
			if time.Since(at) > watchEvery-watchTick/2 {
				delete(tried, addr)
			}
		}
		inUse := m.cfg.InUse()
		budget := perTick
		for _, target := range slices.Concat(inUse[:min(len(inUse), most)], m.withheld()) {
			if _, done := tried[target.Addr]; !done && budget > 0 {
				budget--
				tried[target.Addr] = time.Now()
				checks.run(ctx, func() { m.check(ctx, target, false) })
			}
		}
	})
}

// withheld returns the addresses that the worker doubts, or that no probe could be sent to.
func (m *Monitor) withheld() []Target {
	var targets []Target
	for addr, name := range m.cfg.Table.Withheld() {
		if m.suspected(addr) {
			continue
		}
		target := Target{Addr: addr, Name: name}
		if record := m.cfg.Table.Get(table.Key{Name: name, Family: target.family()}); record != nil {
			c := record.Candidate(addr.Addr())
			target.Pings = c != nil && c.Score.Method == table.ICMP
		}
		targets = append(targets, target)
	}
	return targets
}

// pool runs up to maxChecks functions at once.
type pool struct {
	slots   chan struct{}
	running sync.WaitGroup
}

func newPool() *pool { return &pool{slots: make(chan struct{}, maxChecks)} }

func (p *pool) run(ctx context.Context, do func()) {
	select {
	case p.slots <- struct{}{}:
		p.running.Go(func() {
			defer func() { <-p.slots }()
			do()
		})
	case <-ctx.Done():
	}
}

func (p *pool) wait() { p.running.Wait() }
