package engine

import (
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/activedns/activedns/monitor"
	"github.com/activedns/activedns/selector"
	"github.com/activedns/activedns/table"
)

// Plan is how queries for one record are answered, for as long as nothing that
// it was made from changes.
type Plan struct {
	selector.Decision
	watched []monitor.Target
	recheck time.Time // when the record needs the worker again

	engine     *Engine
	revision   uint64
	owner      *ownerAnswer // nil for a name that is left alone
	faults     monitor.Faults
	restraints *restraints
	// Proofs go by the wall clock, so these have no monotonic reading.
	made, until time.Time

	// Addresses are withheld all the time, and few of them matter to any one plan.
	standings []standing
	compared  atomic.Uint64 // the table's count of withholdings when they last held
}

type standing struct {
	endpoint netip.AddrPort
	withheld bool
}

// holds takes no lock but the table's, and allocates nothing.
func (p *Plan) holds(u *use, block *Block, now time.Time) bool {
	e := p.engine
	revision, _ := e.table.Revision(u.key)
	if revision.Record != p.revision {
		return false
	}
	if p.owner == nil {
		return true
	}
	if p.owner != u.owner.Load() || !p.owner.valid(block, now) || now.Before(p.made) || !now.Before(p.until) ||
		p.faults != e.faults(u.key.Family, now) || p.restraints != e.orders.restraints.Load() {
		return false
	}
	if p.compared.Load() != revision.Withheld {
		for _, s := range p.standings {
			if e.table.Withholds(s.endpoint) != s.withheld {
				return false
			}
		}
		p.compared.Store(revision.Withheld)
	}
	return true
}

// plan returns nil if it needs the owner's answer first.
func (e *Engine) plan(u *use, block *Block, now time.Time) *Plan {
	if p := u.plan.Load(); p != nil && p.engine == e && p.holds(u, block, now) {
		return p
	}
	revision, _ := e.table.Revision(u.key)
	p := &Plan{engine: e, revision: revision.Record, restraints: e.orders.restraints.Load()}
	p.compared.Store(revision.Withheld)
	switch record, owner := e.table.Get(u.key), u.owner.Load(); {
	case record == nil:
		return p
	case record.Status != table.Ready:
		p.recheck = record.Checked.Add(renewEvery)
	case !owner.valid(block, now):
		u.plan.Store(nil)
		return nil
	default:
		p.decide(record, owner, now)
	}
	u.plan.Store(p)
	return p
}

func (p *Plan) decide(record *table.Record, owner *ownerAnswer, now time.Time) {
	e := p.engine
	p.owner, p.faults = owner, e.faults(record.Family, now)
	p.made, p.until = now.Round(0).Add(-time.Second), now.Round(0).Add(maxLife+grace)
	// The table may not have heard of a move yet, if another server writes it.
	if len(owner.Addrs) > 0 && e.following() {
		record.Observe(owner.Answer, now)
	}
	conditions := e.conditions(record.Family)
	conditions.Withholds = p.withholds
	p.Decision = selector.Select(record, owner.Answer, conditions)
	p.watched, p.recheck = watched(record, p), nextRecheck(record, p)
	for _, c := range record.Candidates {
		if c.Proof.Holds(now) && c.Proof.Until.Before(p.until) {
			p.until = c.Proof.Until
		}
	}
}

// withholds notes each address whose standing the decision rests on.
func (p *Plan) withholds(endpoint netip.AddrPort) bool {
	for _, s := range p.standings {
		if s.endpoint == endpoint {
			return s.withheld
		}
	}
	withheld := p.engine.table.Withholds(endpoint)
	p.standings = append(p.standings, standing{endpoint, withheld})
	return withheld
}
