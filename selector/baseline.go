package selector

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"github.com/activedns/activedns/internal/subnet"
	"github.com/activedns/activedns/table"
)

// baseline is what clients get from the owner's answer, as means over its addresses.
type baseline struct {
	cost     time.Duration // with the dead ones
	liveCost time.Duration // without
	rtt      time.Duration // likewise; zero if all are dead

	guessed bool // a neighbour stands for some address
	partial bool // nothing does for some
}

// baseline fails if nothing is known of any of the owner's addresses. They may
// then be nearer than ours, or the block page of a filtering upstream.
func (c *choice) baseline() (baseline, bool) {
	var sum baseline
	var live, dead time.Duration
	for _, addr := range c.owner.Addrs {
		known := c.record.Candidate(addr)
		if known == nil || known.Score.Method == table.Unmeasured {
			known, sum.guessed = c.neighbour(addr), true
		}
		switch {
		case known == nil:
			sum.partial = true
		case c.dead(known):
			dead++
		default:
			live++
			sum.liveCost += known.Score.RTT - c.Policy.Preferred(addr)
			// A few lost probes are no reason to send clients further.
			if known.Score.Lossy() {
				sum.liveCost += known.Score.Cost() - known.Score.RTT
			}
			sum.rtt += known.Score.RTT
		}
	}
	if live+dead == 0 {
		return baseline{}, false
	}
	sum.cost = (sum.liveCost + dead*deadCost) / (live + dead)
	sum.liveCost /= max(live, 1)
	sum.rtt /= max(live, 1)
	return sum, true
}

// losesMore reports whether an address is lossy, and clearly more so than some
// address of the owner's that works.
func (c *choice) losesMore(candidate *table.Candidate) bool {
	return candidate.Score.Lossy() && slices.ContainsFunc(c.owner.Addrs, func(addr netip.Addr) bool {
		known := c.record.Candidate(addr)
		return known == nil || !c.dead(known) && 2*int(known.Score.Loss) <= int(candidate.Score.Loss)
	})
}

// neighbour finds a working candidate in the same /24 or /48, to stand for an
// address that a CDN has just rotated in. One that the owner has given is the likest.
func (c *choice) neighbour(addr netip.Addr) *table.Candidate {
	network := subnet.Of(addr)
	var found *table.Candidate
	for i := range c.record.Candidates {
		other := &c.record.Candidates[i]
		if network.Contains(other.Addr) && other.Score.Reached() && !c.dead(other) && other.Proof.State != table.Failed {
			if slices.Contains(other.Sources, table.OwnerSource) {
				return other
			}
			found = cmp.Or(found, other)
		}
	}
	return found
}
