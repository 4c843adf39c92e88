package selector

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"github.com/activedns/activedns/table"
)

// pickSet returns the answer from another signed set, if one beats what can be made
// of the owner's. A client may take any address of a set, so sets go by their means.
func (c *choice) pickSet(own Decision, base baseline) Decision {
	toBeat := base.cost
	if own.Steered() {
		toBeat = min(toBeat, c.Policy.Cost(c.record.Candidate(own.Addrs[0])))
	}
	var best, served *table.SignedSet
	var bestCost, servedCost time.Duration
	for i := range c.record.Sets {
		set := &c.record.Sets[i]
		cost, _ := c.record.SetCost(set, c.Policy.Cost)
		if !c.servable(set) || !table.Beats(cost, toBeat) {
			continue
		}
		if best == nil || cost < bestCost {
			best, bestCost = set, cost
		}
		if slices.Contains(set.Addrs, c.record.Lead) && (served == nil || cost < servedCost) {
			served, servedCost = set, cost
		}
	}
	switch {
	case best == nil:
		return own
	case served != nil && !table.Beats(bestCost, servedCost):
		best = served
	}
	return c.serveSet(best, base)
}

func (c *choice) servable(set *table.SignedSet) bool {
	return c.record.Fits(set, c.owner) && c.Now.Before(set.Until(c.Policy.TTL)) && !slices.ContainsFunc(set.Addrs, func(addr netip.Addr) bool {
		candidate := c.record.Candidate(addr)
		return candidate == nil || c.objection(candidate) != ""
	})
}

func (c *choice) serveSet(set *table.SignedSet, base baseline) Decision {
	var members []*table.Candidate
	for _, addr := range set.Addrs {
		members = append(members, c.record.Candidate(addr))
	}
	slices.SortStableFunc(members, c.compare)
	d := Decision{Reason: otherSet, Set: set, OwnerRTT: base.rtt, Strange: base.partial}
	for _, member := range members {
		d.Addrs = append(d.Addrs, member.Addr)
		if c.ties(members[0], member) {
			d.Rotating++
			d.RTT += member.Score.RTT
		}
	}
	d.RTT /= time.Duration(d.Rotating)
	return d
}

// restOfSet returns the owner's addresses that are not in front, best first.
func (c *choice) restOfSet(front []netip.Addr) []netip.Addr {
	rest := slices.DeleteFunc(slices.Clone(c.owner.Addrs), func(addr netip.Addr) bool { return slices.Contains(front, addr) })
	cost := func(addr netip.Addr) time.Duration {
		if known := c.record.Candidate(addr); known != nil && known.Score.Reached() && !c.dead(known) {
			return c.Policy.Cost(known)
		}
		return deadCost
	}
	slices.SortStableFunc(rest, func(a, b netip.Addr) int { return cmp.Compare(cost(a), cost(b)) })
	return rest
}
