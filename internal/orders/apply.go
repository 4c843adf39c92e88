package orders

import (
	"context"
	"iter"
	"net/netip"
	"slices"
	"time"

	"github.com/activedns/activedns/internal/clock"
	"github.com/activedns/activedns/table"
)

const (
	applyEvery = time.Second
	// operatorDetail marks the proofs that an order took away.
	operatorDetail = "the operator evicted it"
)

// Scheduler has records measured.
type Scheduler interface {
	Repair(table.Key)
	// Remeasure reports false if it is too soon after a start. An empty name means all.
	Remeasure(name string) bool
}

// Apply does the leader's part of the orders, until the context ends.
func (b *Book) Apply(ctx context.Context, scheduler Scheduler) {
	var applied *Rules
	clock.Every(ctx, applyEvery, func() {
		if r := b.Rules(); r != applied {
			applied = r
			b.applyEvictions(r, scheduler)
		}
		for _, order := range b.InForce() {
			if order.Action == Remeasure && scheduler.Remeasure(order.Name) {
				b.finish(order)
			}
		}
	})
}

// applyEvictions puts the operator's evictions into the records and the history,
// and has the addresses proved again whose evictions have ended.
func (b *Book) applyEvictions(r *Rules, scheduler Scheduler) {
	for found := range Holding(b.cfg.Table, b.list(func(o Order) bool { return o.Action == Evict })...) {
		changed := false
		b.cfg.Table.Update(found.Key, func(record *table.Record) bool {
			for i := range record.Candidates {
				switch c := &record.Candidates[i]; {
				case r.Bars(record.Name, c.Addr) && c.Proof.State == table.Proven:
					record.Evict(c, table.Operator, operatorDetail, b.cfg.Now())
					changed = true
				case !r.Bars(record.Name, c.Addr) && c.Proof.Detail == operatorDetail:
					c.Proof, changed = table.Proof{}, true
				}
			}
			return changed
		})
		if changed {
			scheduler.Repair(found.Key)
		}
	}
}

// Holding yields the records that have an address of some evictions.
func Holding(t *table.Table, evictions ...Order) iter.Seq[*table.Record] {
	var addrs []netip.Addr
	for _, order := range evictions {
		addrs = append(addrs, order.Addr)
	}
	if len(addrs) > 0 && !slices.Contains(addrs, netip.Addr{}) {
		return t.With(addrs...)
	}
	held := func(c table.Candidate) bool {
		return slices.ContainsFunc(evictions, func(o Order) bool { return o.Holds(c.Addr) })
	}
	return func(yield func(*table.Record) bool) {
		if len(evictions) == 0 {
			return
		}
		for record := range t.All() {
			if slices.ContainsFunc(record.Candidates, held) && !yield(record) {
				return
			}
		}
	}
}
