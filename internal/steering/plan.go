package steering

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
	// OwnerAddrs is the answer that it was made from, at the time Made. That is
	// zero for a name that is left alone.
	OwnerAddrs []netip.Addr
	// Proofs go by the wall clock, so Made and until have no monotonic reading.
	Made  time.Time
	until time.Time

	watched []monitor.Target
	recheck time.Time // when the record needs the worker again

	stage    *Stage
	revision uint64
	owner    *ownerAnswer // nil for a name that is left alone
	faults   monitor.Faults
	orders   Orders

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
	s := p.stage
	revision, _ := s.cfg.Table.Revision(u.key)
	if revision.Record != p.revision {
		return false
	}
	if p.owner == nil {
		return true
	}
	if p.owner != u.owner.Load() || !p.owner.valid(block, now) || now.Before(p.Made.Add(-time.Second)) || !now.Before(p.until) ||
		p.faults != s.cfg.Faults(u.key.Family, now) || p.orders != s.cfg.Orders() {
		return false
	}
	if p.compared.Load() != revision.Withheld {
		for _, st := range p.standings {
			if s.cfg.Table.Withholds(st.endpoint) != st.withheld {
				return false
			}
		}
		p.compared.Store(revision.Withheld)
	}
	return true
}

// plan returns nil if it needs the owner's answer first.
func (s *Stage) plan(u *use, block *Block, now time.Time) *Plan {
	if p := u.plan.Load(); p != nil && p.stage == s && p.holds(u, block, now) {
		return p
	}
	revision, _ := s.cfg.Table.Revision(u.key)
	p := &Plan{stage: s, revision: revision.Record, orders: s.cfg.Orders()}
	p.compared.Store(revision.Withheld)
	switch record, owner := s.cfg.Table.Get(u.key), u.owner.Load(); {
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
	s := p.stage
	p.owner, p.faults = owner, s.cfg.Faults(record.Family, now)
	p.OwnerAddrs, p.Made, p.until = owner.Addrs, now.Round(0), now.Round(0).Add(maxLife+grace)
	// The table may not have heard of a move yet, if another server writes it.
	if len(owner.Addrs) > 0 && s.cfg.Following() {
		record.Observe(owner.Answer, now)
	}
	conditions := s.Conditions(record.Family)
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
	for _, st := range p.standings {
		if st.endpoint == endpoint {
			return st.withheld
		}
	}
	withheld := p.stage.cfg.Table.Withholds(endpoint)
	p.standings = append(p.standings, standing{endpoint, withheld})
	return withheld
}
