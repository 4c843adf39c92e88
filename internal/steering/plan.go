package steering

import (
	"net/netip"
	"slices"
	"sync/atomic"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/pipeline"
	"github.com/activedns/activedns/monitor"
	"github.com/activedns/activedns/selector"
	"github.com/activedns/activedns/table"
)

// Plan is how queries for one record are answered, for as long as nothing that
// it was made from changes.
type Plan struct {
	selector.Decision
	// OwnerAddrs is the owner's answer at the time Made. That time is zero for a
	// name that is left alone.
	OwnerAddrs []netip.Addr
	// Untold is a follower's owner's answer, if the server that measures goes by another.
	Untold *table.Answer
	// Proofs go by the wall clock, so Made and until have no monotonic reading.
	Made  time.Time
	until time.Time

	noRecord bool
	// outdated says that the owner's answer is too old for a query. The plan still
	// says what to watch, since the next query is likely to get the same.
	outdated   bool
	signatures []dns.RR // of Set
	watched    []monitor.Target
	recheck    time.Time // when the record needs the worker again

	stage  *Stage
	owner  *ownerAnswer // nil for a name that is left alone
	faults monitor.Faults
	orders Orders

	// Addresses are withheld all the time, and few of them matter to any one plan.
	standings []standing

	stamp   table.Stamp
	checked atomic.Uint64 // the stamp when the plan was last found to hold
	ended   atomic.Uint64 // one, once it does not
}

type standing struct {
	endpoint netip.AddrPort
	withheld bool
}

// Load makes a plan the pipeline.Generation of its answers. It rises with a change
// of the record, the owner's answer, the orders or the standing of an address. What
// else ends a plan is found by the next query in the pipeline, or by review.
func (p *Plan) Load() uint64 {
	if stamp, checked := p.stamp.Load(), p.checked.Load(); stamp != checked {
		changed := func(st standing) bool { return p.stage.cfg.Table.Withholds(st.endpoint) != st.withheld }
		if ofKey(stamp) != ofKey(checked) || p.orders != p.stage.cfg.Orders() || slices.ContainsFunc(p.standings, changed) {
			p.ended.Store(1)
		}
		p.checked.Store(stamp)
	}
	return p.ended.Load()
}

// ofKey returns the half of a stamp that other keys and addresses leave as it is.
func ofKey(stamp uint64) uint64 { return uint64(uint32(stamp)) }

// keyStamp is the pipeline.Generation of a key that has no record.
type keyStamp struct{ table.Stamp }

func (k keyStamp) Load() uint64 { return ofKey(k.Stamp.Load()) }

func (p *Plan) lease() pipeline.Lease {
	lease := pipeline.Lease{Terms: []pipeline.Term{{Of: p}}}
	if p.owner != nil {
		lease.From, lease.Until = p.Made.Add(-time.Second), p.until
	}
	return lease
}

func (p *Plan) holds(u *use, block *Block, now time.Time) bool {
	lease := p.lease()
	return lease.Holds(now) &&
		(p.owner == nil || p.owner == u.owner.Load() && p.owner.valid(block, now) != p.outdated && p.faults == p.stage.cfg.Faults(u.key.Family, now))
}

// plan returns nil if it needs the owner's answer first.
func (s *Stage) plan(u *use, block *Block, now time.Time) *Plan {
	if p := u.plan.Load(); p != nil && p.stage == s && p.holds(u, block, now) {
		return p
	}
	p := &Plan{stage: s, stamp: s.cfg.Table.Stamp(u.key)}
	p.checked.Store(p.stamp.Load())
	p.orders = s.cfg.Orders()
	s.cfg.Table.Look(u.key, func(record *table.Record) {
		owner := u.owner.Load()
		if owner.valid(block, now) {
			p.OwnerAddrs = owner.Addrs
		} else if record != nil {
			p.OwnerAddrs = record.Owner.Addrs
		}
		switch {
		case record == nil:
			p.noRecord = true
		case record.Status == table.ECH && record.Detail == "": // its key has not been tried
			p.recheck = record.Checked.Add(minRecheck)
		case record.Status != table.Ready:
			p.recheck = record.Checked.Add(renewEvery)
		case owner == nil || owner.from != block:
			p = nil
		default:
			p.outdated = !owner.valid(block, now)
			p.decide(record, owner, now)
		}
	})
	u.adopt(p)
	return p
}

func (p *Plan) decide(record *table.Record, owner *ownerAnswer, now time.Time) {
	s := p.stage
	p.owner, p.faults = owner, s.cfg.Faults(record.Family, now)
	p.OwnerAddrs, p.Made, p.until = owner.Addrs, now.Round(0), now.Round(0).Add(min(owner.due().Sub(now), maxLife)+grace)
	if p.outdated {
		p.until = p.Made.Add(maxLife)
	}
	switch {
	case len(owner.Addrs) == 0:
	case s.cfg.Following():
		if record.Follow(owner.Answer, now) {
			p.Untold = &owner.Answer
		}
	case s.cfg.ForOthers && len(record.Afar) > 0:
		p.OwnerAddrs = record.Baseline().Addrs
	}
	baseline := owner.Answer
	baseline.Addrs = p.OwnerAddrs
	conditions := s.Conditions(record.Family)
	conditions.Withholds = p.withholds
	p.Decision = selector.Select(record, baseline, conditions)
	if p.Set != nil {
		p.takeSet()
	}
	p.watched, p.recheck = watched(record, p), nextRecheck(record, p)
	for _, c := range record.Candidates {
		if c.Proof.Holds(now) && c.Proof.Until.Before(p.until) {
			p.until = c.Proof.Until
		}
	}
}

// takeSet lets the owner's answer pass if the signatures cannot be read.
func (p *Plan) takeSet() {
	signatures, err := p.Set.Records()
	if err != nil {
		p.Decision = selector.Decision{Reason: selector.Reason(err.Error())}
		return
	}
	p.signatures = signatures
	if until := p.Set.Until(p.stage.cfg.Policy.TTL); until.Before(p.until) {
		p.until = until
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
