// Package selector chooses the answer for a name, and says why. It does no I/O.
package selector

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"github.com/activedns/activedns/table"
)

const (
	// Addresses are as good as the best within minBand, or a twentieth of its RTT.
	minBand     = 500 * time.Microsecond
	bandDivisor = 20
	maxServed   = 4
	// deadCost stands for a dead address among the owner's: about what a client
	// loses before it tries the next.
	deadCost = time.Second
)

// Conditions is all that bears on a choice besides the record and the owner's answer.
type Conditions struct {
	Policy    *Policy
	Now       time.Time
	Withholds func(netip.AddrPort) bool // nil means that nothing is withheld
	Suspended bool                      // no probe of this family gets through
	NoTCP     bool                      // handshakes of this family say nothing of their targets
	// Shortage is not zero while the monitor has no room for all addresses in use.
	// Only records whose Watch is the same are steered then.
	Shortage uint32

	// Paused and Barred give the operator's word on a name, and on an address
	// for a name. Either may be nil.
	Paused func(name string) bool
	Barred func(name string, addr netip.Addr) bool
}

// Decision is the answer for one name in one family.
type Decision struct {
	Reason Reason
	// Addrs is empty when the owner's answer is to pass untouched. Its first
	// Rotating addresses take turns at the front.
	Addrs    []netip.Addr
	Rotating int
	// Flatten says to serve Addrs under the asked name, with no chain.
	Flatten bool
	// Set is the signed set that Addrs is, unless that is the owner's.
	Set *table.SignedSet
	// Unwatched is what Addrs would be, if the monitor had room for them.
	Unwatched []netip.Addr
	// Strange says that the owner's addresses should be measured.
	Strange bool
	// RTT is the mean of the rotating addresses, and OwnerRTT that of the owner's
	// which answer. Each is zero if it is not known.
	RTT, OwnerRTT time.Duration
}

// Steered reports whether the table chose the addresses.
func (d *Decision) Steered() bool { return len(d.Addrs) > 0 }

// choice is one run of Select.
type choice struct {
	Conditions
	record *table.Record
	owner  table.Answer
}

// Select chooses the answer, given what the name's owner says now.
func Select(record *table.Record, owner table.Answer, conditions Conditions) Decision {
	c := choice{conditions, record, owner}
	if reason := c.screen(); reason != "" {
		return Decision{Reason: reason}
	}
	base, ok := c.baseline()
	if !ok {
		return Decision{Reason: strangeOwner, Strange: true}
	}
	d := c.pick(base)
	if owner.Signed {
		d = c.pickSet(d, base)
	}
	switch {
	case !d.Steered():
	case c.Shortage != 0 && record.Watch != c.Shortage:
		return Decision{Reason: unwatched, Unwatched: d.Addrs, Rotating: d.Rotating, OwnerRTT: base.rtt}
	case c.Policy.Preferred(d.Addrs[0]) > 0:
		d.Reason = preferred
	}
	return d
}

// pick chooses among single addresses.
func (c *choice) pick(base baseline) Decision {
	usable := c.usable()
	if len(usable) == 0 && len(c.Policy.Only) > 0 {
		return Decision{Reason: nothingInOnly, OwnerRTT: base.rtt, Strange: base.partial}
	}
	if len(usable) == 0 {
		return Decision{Reason: nothingProven, OwnerRTT: base.rtt, Strange: base.partial}
	}
	lead := c.lead(usable, base)
	switch {
	case !table.Beats(c.Policy.Cost(lead), base.cost):
		return Decision{Reason: littleGain, OwnerRTT: base.rtt, Strange: base.partial || base.guessed && len(usable) > 1}
	case c.record.Reference.Basis != table.ByCertificate && c.owner.Has(lead.Addr):
		// They may be a small pool, whose clients want all of them.
		return Decision{Reason: weakOwnSet, OwnerRTT: base.rtt}
	}
	return c.serve(lead, usable, base)
}

func (c *choice) screen() Reason {
	if reason := c.Policy.Screen(c.record.Name); reason != "" {
		return reason
	}
	switch {
	case c.Paused != nil && c.Paused(c.record.Name):
		return paused
	case len(c.owner.Addrs) == 0:
		return noAddresses
	case slices.ContainsFunc(c.owner.Addrs, c.Policy.Special):
		return internal
	case c.owner.LeadsThrough(c.Policy.Excepts):
		return exceptedTarget
	case c.record.Status != table.Ready || !c.record.Reference.Telling():
		return statusReason(c.record)
	case c.record.Verify != c.Policy.VerifyFor(c.record.Name):
		return otherVerify
	case c.Suspended:
		return suspended
	}
	return ""
}

// usable returns the candidates that may be served by themselves, best first.
func (c *choice) usable() []*table.Candidate {
	var usable []*table.Candidate
	for i := range c.record.Candidates {
		if candidate := &c.record.Candidates[i]; c.objection(candidate) == "" && (!c.owner.Signed || c.owner.Has(candidate.Addr)) {
			usable = append(usable, candidate)
		}
	}
	slices.SortStableFunc(usable, c.compare)
	return usable
}

func (c *choice) compare(a, b *table.Candidate) int {
	return cmp.Compare(c.Policy.Cost(a), c.Policy.Cost(b))
}

// ties reports whether an address is as good as the lead.
func (c *choice) ties(lead, other *table.Candidate) bool {
	return (c.Policy.Cost(other) - c.Policy.Cost(lead)).Abs() <= max(minBand, lead.Score.Cost()/bandDivisor)
}

// lead keeps the address that is being served until a clearly better one comes.
func (c *choice) lead(usable []*table.Candidate, base baseline) *table.Candidate {
	for _, candidate := range usable {
		cost := c.Policy.Cost(candidate)
		if candidate.Addr == c.record.Lead && !table.Beats(c.Policy.Cost(usable[0]), cost) && table.Beats(cost, base.cost) {
			return candidate
		}
	}
	return usable[0]
}

func (c *choice) serve(lead *table.Candidate, usable []*table.Candidate, base baseline) Decision {
	d := Decision{
		Reason: steered, Addrs: []netip.Addr{lead.Addr}, Flatten: c.underOtherTarget(lead),
		RTT: lead.Score.RTT, OwnerRTT: base.rtt, Strange: base.partial,
	}
	// The chain is given up only for the lead's sake.
	others := slices.DeleteFunc(usable, func(other *table.Candidate) bool {
		return other == lead || c.underOtherTarget(other) && !d.Flatten
	})
	for _, other := range others {
		if len(d.Addrs) < maxServed && c.ties(lead, other) && c.Policy.Cost(other) < base.cost {
			d.Addrs = append(d.Addrs, other.Addr)
			d.RTT += other.Score.RTT
		}
	}
	d.Rotating = len(d.Addrs)
	d.RTT /= time.Duration(d.Rotating)

	if c.owner.Signed {
		d.Reason, d.Addrs = reordered, append(d.Addrs, c.restOfSet(d.Addrs)...)
	} else if d.Rotating == 1 && len(others) > 0 && (base.rtt == 0 || c.Policy.Cost(others[0]) <= base.liveCost) {
		d.Addrs = append(d.Addrs, others[0].Addr)
	}
	return d
}
