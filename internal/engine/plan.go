package engine

import (
	"context"
	"net/netip"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/monitor"
	"github.com/activedns/activedns/selector"
	"github.com/activedns/activedns/table"
)

// planLife bounds the use of one plan, since proofs run out and faults begin
// with no change to the table.
const planLife = time.Second

// Plan is how queries for one record are answered for the moment. It is never changed.
type Plan struct {
	selector.Decision

	engine   *Engine
	revision table.Revision
	owner    *ownerAnswer // nil for a name that is left alone
	until    time.Time
	watched  []monitor.Target
	recheck  time.Time // when the record needs the worker again
}

// Steering is the stuff of one steered answer.
type Steering struct {
	*Plan
	Owner  *dns.Msg // the owner's reply, with its signatures; it must not be changed
	Answer table.Answer
	TTL    time.Duration
	Turn   int // which of the rotating addresses comes first
}

// Steer counts a query, and returns its answer if the table has one. It waits
// only for an owner's answer that is missing or too old.
func (e *Engine) Steer(ctx context.Context, block *Block, key table.Key, client netip.Addr) (Steering, bool) {
	e.names.Observe(key.Name, client)
	if _, known := e.table.Revision(key); !known {
		return Steering{}, false
	}
	u := e.uses.get(key, block.Index)
	turn := u.queries.Add(1)
	now := e.host.Now()
	plan := e.plan(u, block, now)
	if plan == nil {
		select {
		case <-e.refresh(u, block):
		case <-ctx.Done():
		}
		now = e.host.Now()
		plan = e.plan(u, block, now)
	}
	if plan == nil || !plan.Steered() {
		return Steering{}, false
	}
	// A stale answer is good for a moment, unless its owner allows no caching at all.
	left := max(plan.owner.TTL-now.Sub(plan.owner.fetched).Truncate(time.Second), min(plan.owner.TTL, time.Second))
	return Steering{
		Plan: plan, Owner: plan.owner.reply, Answer: plan.owner.Answer,
		TTL: min(left, e.cfg.Policy.TTL), Turn: int(turn % uint64(plan.Rotating)),
	}, true
}

// Count counts a query that is not for addresses.
func (e *Engine) Count(name string, client netip.Addr) { e.names.Observe(name, client) }

// plan returns nil if it needs the owner's answer first.
func (e *Engine) plan(u *use, block *Block, now time.Time) *Plan {
	revision, _ := e.table.Revision(u.key)
	owner := u.owner.Load()
	if p := u.plan.Load(); p != nil && p.engine == e && p.revision == revision && now.Before(p.until) &&
		(p.owner == nil || p.owner == owner && owner.from == block) {
		return p
	}

	p := &Plan{engine: e, revision: revision, until: now.Add(planLife)}
	record := e.table.Get(u.key)
	switch {
	case record == nil:
		return p
	case record.Status != table.Ready:
		p.recheck = record.Checked.Add(renewEvery)
	case !owner.valid(block, now):
		return nil
	default:
		p.owner, p.Decision = owner, selector.Select(record, owner.Answer, e.conditions(u.key.Family))
		p.watched, p.recheck = watched(record, p), nextRecheck(record, p)
	}
	u.plan.Store(p)
	return p
}
