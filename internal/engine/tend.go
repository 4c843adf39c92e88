package engine

import (
	"cmp"
	"context"
	"net/netip"
	"slices"
	"time"

	"github.com/activedns/activedns/monitor"
	"github.com/activedns/activedns/table"
)

const (
	tendEvery = time.Second
	// renewEvery leaves time for the renewal, so that proofs in use stay under an hour old.
	renewEvery = 50 * time.Minute
	// minRecheck spaces the rechecks of one record.
	minRecheck = 20 * time.Second
	// strangeRecheck is how soon an owner's addresses that nothing is known of are measured.
	strangeRecheck = 5 * time.Second
)

// tend keeps the names in use planned, and their proofs fresh.
func (e *Engine) tend(ctx context.Context) {
	var faults [2]monitor.Faults
	every(ctx, tendEvery, func() {
		now, all := e.host.Now(), *e.blocks.Load()
		e.queue.release(now)
		e.logFaults(&faults)
		for _, u := range e.uses.all() {
			block := all.of(u)
			if _, known := e.table.Revision(u.key); !known || u.idle(now) || block == nil {
				e.uses.remove(u)
				e.table.Touch(u.key)
				continue
			}
			if plan := e.plan(u, block, now); plan != nil && !e.following() {
				e.recheckIfDue(u, plan, now)
			}
		}
	})
}

func (e *Engine) recheckIfDue(u *use, plan *Plan, now time.Time) {
	gap, l := minRecheck, upkeep
	if plan.Strange {
		gap, l = strangeRecheck, repair
	}
	clockWentBack := plan.recheck.Sub(now) > renewEvery+time.Minute
	if !plan.recheck.IsZero() && (now.After(plan.recheck) || clockWentBack) && now.Sub(u.queued).Abs() > gap && !e.queue.busyWith(u.key) {
		u.queued = now
		e.queue.add(task{key: u.key}, l)
	}
}

// nextRecheck returns when a record in use needs the worker again.
func nextRecheck(record *table.Record, plan *Plan) time.Time {
	wait := renewEvery
	switch {
	case plan.Strange && slices.Equal(plan.owner.Addrs, record.Owner.Addrs):
		// Addresses that stay strange cannot be probed, and are tried ever less often.
		wait = min(wait, record.Checked.Sub(record.OwnerSince()))
	case record.Checked.Before(record.Embargo):
		wait = min(wait, record.Embargo.Sub(record.Checked))
	}
	// What has failed is tried again after as long as it has been failing.
	for _, c := range record.Candidates {
		switch c.Proof.State {
		case table.Down, table.Failed:
			wait = min(wait, max(minRecheck, record.Checked.Sub(c.Proof.At)))
		case table.Proven:
			wait = min(wait, max(minRecheck, c.Proof.Until.Sub(record.Checked)-time.Minute))
		}
	}
	return record.Checked.Add(wait)
}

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

// inUse lists the addresses to watch: those of steered names first, and within
// that the most asked.
func (e *Engine) inUse() []monitor.Target {
	type weighted struct {
		monitor.Target
		steered, passed uint64
	}
	places := map[netip.AddrPort]int{}
	var all []weighted
	for _, u := range e.uses.all() {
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

func (e *Engine) logFaults(before *[2]monitor.Faults) {
	for _, family := range families {
		faults := e.monitor.Faults(family)
		switch faults {
		case before[family]:
		case monitor.Faults{}:
			e.host.Log.Infof("Probes over %s get through again", family)
		default:
			e.host.Log.Warningf("%s", faultText(family, faults))
		}
		before[family] = faults
	}
}
