package engine

import (
	"context"
	"net/netip"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/table"
)

// Ruling is what the engine made of a query for addresses. It serves the next
// query for the same record too, while it Holds.
type Ruling struct {
	*Plan // nil if the table has nothing to say

	engine *Engine
	block  *Block
	key    table.Key
	use    *use // nil if the table has no record
}

// Rule decides how a query is answered. It waits only for an owner's answer that
// is missing or too old.
func (e *Engine) Rule(ctx context.Context, block *Block, key table.Key) Ruling {
	r := Ruling{engine: e, block: block, key: key}
	if _, known := e.table.Revision(key); !known {
		if e.roster.retryAbsent(key, e.host.Now) {
			e.queue.add(task{key: key, whole: true}, upkeep)
		}
		return r
	}
	r.use = e.uses.get(key, block.Index)
	if r.Plan = e.plan(r.use, block, e.host.Now()); r.Plan == nil {
		select {
		case <-e.refresh(r.use, block):
		case <-ctx.Done():
		}
		r.Plan = e.plan(r.use, block, e.host.Now())
	} else if r.owner != nil && r.use.due(block, e.host.Now()) {
		e.refresh(r.use, block)
	}
	return r
}

// Steered reports whether the table chose the addresses.
func (r *Ruling) Steered() bool { return r.Plan != nil && r.Plan.Steered() }

// Holds reports whether Rule would give the same again. It allocates nothing.
func (r *Ruling) Holds(now time.Time) bool {
	if r.use == nil {
		_, known := r.engine.table.Revision(r.key)
		return !known
	}
	return r.Plan != nil && !r.use.gone.Load() && r.holds(r.use, r.block, now)
}

// Count counts a query, and returns which of the rotating addresses comes first.
func (r *Ruling) Count(client netip.Addr) (turn int) {
	r.engine.Count(r.key.Name, client)
	if r.use == nil {
		return 0
	}
	if queries := r.use.queries.Add(1); r.Steered() {
		return int(queries % uint64(r.Rotating))
	}
	return 0
}

// Count counts a query towards the popularity of a name.
func (e *Engine) Count(name string, client netip.Addr) {
	switch {
	case e.keeper.shared == nil:
		e.names.Observe(name, client)
	case e.leads():
		e.names.Observe(name, markOf(name, client).addr())
	default:
		e.tally.add(name, markOf(name, client))
	}
}

// Now reads the engine's clock.
func (e *Engine) Now() time.Time { return e.host.Now() }

// Owner returns the owner's reply behind a steered answer, which must not be
// changed, and what it says.
func (r *Ruling) Owner() (*dns.Msg, *table.Answer) { return r.owner.reply, &r.owner.Answer }

// TTL returns that of a steered answer, in seconds. A stale one is good for a
// moment, unless its owner allows no caching at all.
func (r *Ruling) TTL(now time.Time) uint32 {
	given := int64(r.owner.TTL / time.Second)
	left := max(given-max(int64(now.Sub(r.owner.fetched)/time.Second), 0), min(given, 1))
	return uint32(min(left, int64(r.engine.cfg.Policy.TTL/time.Second)))
}
