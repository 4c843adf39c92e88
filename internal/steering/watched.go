package steering

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/activedns/activedns/monitor"
	"github.com/activedns/activedns/table"
)

// watched returns the addresses that clients are being sent to. The owner's
// count too, if the table has others to send them to.
func watched(record *table.Record, plan *Plan) []monitor.Target {
	addrs := plan.Addrs
	if !plan.Steered() {
		addrs = plan.owner.Addrs
	}
	var targets []monitor.Target
	proven := 0
	for i := range record.Candidates {
		if c := &record.Candidates[i]; c.Proof.State == table.Proven {
			proven++
			if slices.Contains(addrs, c.Addr) {
				targets = append(targets, monitor.TargetOf(record, c))
			}
		}
	}
	if !plan.Steered() && proven < 2 {
		return nil
	}
	return targets
}

// Watched lists the addresses to watch: those of steered names first, and within
// that the most asked.
func (s *Stage) Watched() []monitor.Target {
	type weighted struct {
		monitor.Target
		steered, passed uint64
	}
	places := map[netip.AddrPort]int{}
	var all []weighted
	for u := range s.uses.all() {
		plan := u.plan.Load()
		if plan == nil {
			continue
		}
		for _, target := range plan.watched {
			if _, listed := places[target.Addr]; !listed {
				places[target.Addr] = len(all)
				all = append(all, weighted{Target: target})
			}
			if w := &all[places[target.Addr]]; plan.Steered() {
				w.steered += u.queries.Load()
			} else {
				w.passed += u.queries.Load()
			}
		}
	}
	slices.SortFunc(all, func(a, b weighted) int {
		return cmp.Or(cmp.Compare(b.steered, a.steered), cmp.Compare(b.passed, a.passed))
	})
	targets := make([]monitor.Target, len(all))
	for i, w := range all {
		targets[i] = w.Target
	}
	return targets
}
