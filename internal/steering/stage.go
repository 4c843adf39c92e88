// Package steering decides how a query for addresses is answered. It owns the
// names in use, their owners' answers, and the plan that the selector makes of
// each such answer and its record.
package steering

import (
	"context"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/activedns/activedns/internal/clock"
	"github.com/activedns/activedns/monitor"
	"github.com/activedns/activedns/selector"
	"github.com/activedns/activedns/table"
)

const (
	// reviewEvery is how often the names in use are looked over.
	reviewEvery = time.Second
	// FaultsDelay is how long the fast lane may go on with an answer after Faults has changed.
	FaultsDelay = 2 * reviewEvery
)

// Config is what a Stage needs of the rest of its site. Queries call Now, Faults,
// Orders, Following, Count and Missing, so those take no lock that all share.
type Config struct {
	Table  *table.Table
	Policy *selector.Policy
	// Shadow has plans made and counted, and answers left as they are.
	Shadow bool
	// ForOthers has the plans go by the answers that followers are given, since no client asks here.
	ForOthers bool
	// NAT64 holds the prefixes of made-up addresses, beside the well-known one.
	NAT64 []netip.Prefix
	Now   func() time.Time
	Warnf func(format string, args ...any)

	// Faults returns those of whichever server watches the addresses.
	Faults func(family table.Family, now time.Time) monitor.Faults
	// Orders returns those in force, or nil for none. Its results are equal for as
	// long as they say the same, and every stamp of the table changes with them.
	Orders func() Orders

	// Following reports whether another server writes the table.
	Following func() bool
	// ReportECH tells that server of a name whose HTTPS record has gained ECH.
	ReportECH func(name string)
	// Count counts queries towards the popularity of a name, and reports whether
	// only their number matters from now on.
	Count func(name string, client netip.Addr, queries uint32) (established bool)

	// Repair has a record checked at once, and Renew when there is time.
	Repair, Renew func(table.Key)
	// Busy reports whether a record is waiting for the worker, or is with it.
	Busy func(table.Key) bool
	// Missing hears of queries for a key that has no record.
	Missing func(table.Key)
}

// Orders is the operator's pauses and evictions at one moment.
type Orders interface {
	Pauses(name string) bool
	Bars(name string, addr netip.Addr) bool
}

// Stage steers the queries of one site, under one set of options.
type Stage struct {
	cfg      Config
	ctx      context.Context // its lifetime, which a refresh begun by a query must share
	blocks   atomic.Pointer[blocks]
	uses     *uses
	panicLog *rate.Limiter
}

// New returns a stage that works until the context ends. It takes over the names
// in use of a previous one, which may be nil and whose Run must have returned.
func New(ctx context.Context, cfg Config, all []*Block, previous *Stage) *Stage {
	s := &Stage{cfg: cfg, ctx: ctx, uses: new(uses), panicLog: rate.NewLimiter(rate.Every(time.Minute), 1)}
	if previous != nil {
		s.uses = previous.uses
	}
	s.SetBlocks(all)
	return s
}

// Run keeps the names in use planned, and their owners' answers and proofs fresh.
func (s *Stage) Run() {
	var loops sync.WaitGroup
	loops.Go(s.prefetch)
	clock.Every(s.ctx, reviewEvery, s.review)
	loops.Wait()
}

// Now reads the stage's clock.
func (s *Stage) Now() time.Time { return s.cfg.Now() }

// Conditions returns what the selector goes by, beside a record and its owner's answer.
func (s *Stage) Conditions(family table.Family) selector.Conditions {
	now := s.cfg.Now()
	faults := s.cfg.Faults(family, now)
	c := selector.Conditions{
		Policy: s.cfg.Policy, Now: now, Withholds: s.cfg.Table.Withholds,
		Suspended: faults.Suspended(), NoTCP: faults.TCP, Shortage: faults.Shortage,
	}
	if orders := s.cfg.Orders(); orders != nil {
		c.Paused, c.Barred = orders.Pauses, orders.Bars
	}
	return c
}

// Decide goes by the owner's answer as the record last saw it.
func (s *Stage) Decide(record *table.Record) selector.Decision {
	return selector.Select(record, record.Baseline(), s.Conditions(record.Family))
}
