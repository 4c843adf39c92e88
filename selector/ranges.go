package selector

import (
	"net/netip"
	"time"

	"github.com/gaissmai/bart"

	"github.com/activedns/activedns/table"
)

// Preference counts a range as so much nearer than it is.
type Preference struct {
	Range netip.Prefix
	By    time.Duration
}

// ranges holds those of a Policy that may come from files.
type ranges struct {
	deny, only bart.Lite
	prefer     bart.Table[time.Duration]
}

// Index makes long lists of ranges quick to search. They must not change afterwards.
func (p *Policy) Index() {
	p.index = new(ranges)
	for _, network := range p.Deny {
		p.index.deny.Insert(network)
	}
	for _, network := range p.Only {
		p.index.only.Insert(network)
	}
	for _, preference := range p.Prefer {
		p.index.prefer.Insert(preference.Range, preference.By)
	}
}

func (p *Policy) denies(addr netip.Addr) bool {
	if p.index != nil {
		return p.index.deny.Contains(addr)
	}
	return within(p.Deny, addr)
}

// steersTo reports whether Only lets clients be sent to addr.
func (p *Policy) steersTo(addr netip.Addr) bool {
	if len(p.Only) > 0 && p.index != nil {
		return p.index.only.Contains(addr)
	}
	return len(p.Only) == 0 || within(p.Only, addr)
}

// Preferred returns how much nearer than it is addr counts as.
func (p *Policy) Preferred(addr netip.Addr) (by time.Duration) {
	if p.index != nil {
		by, _ = p.index.prefer.Lookup(addr)
		return by
	}
	longest := 0
	for _, preference := range p.Prefer {
		if preference.Range.Contains(addr) && preference.Range.Bits() >= longest {
			longest, by = preference.Range.Bits(), preference.By
		}
	}
	return by
}

// Cost is what addresses are ranked by. It is negative for one that is much preferred.
func (p *Policy) Cost(c *table.Candidate) time.Duration { return c.Score.Cost() - p.Preferred(c.Addr) }

// Shuns returns why the operator would not have clients of a record sent to c, or "".
func (p *Policy) Shuns(c *table.Candidate, owner table.Answer) Reason {
	switch {
	case !p.steersTo(c.Addr):
		return outsideOnly
	case !owner.Has(c.Addr) && c.CameThrough(p.Excepts):
		return exceptedChain
	}
	return ""
}
