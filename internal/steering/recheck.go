package steering

import (
	"slices"
	"time"

	"github.com/activedns/activedns/table"
)

const (
	// renewEvery leaves time for the renewal, so that proofs in use stay under an hour old.
	renewEvery = 50 * time.Minute
	// minRecheck spaces the rechecks of one record.
	minRecheck = 20 * time.Second
	// probationChecks is how often an address is tested while it must stay good.
	probationChecks = 3
	// strangeRecheck is how soon an owner's addresses that nothing is known of are measured.
	strangeRecheck = 5 * time.Second
)

// review drops the names that have gone out of use, and plans the others.
func (s *Stage) review() {
	now, all := s.cfg.Now(), *s.blocks.Load()
	var gone []*use
	for u := range s.uses.all() {
		block := all.of(u)
		if u.idle(now) || block == nil {
			gone = append(gone, u)
			continue
		}
		plan := s.plan(u, block, now)
		switch {
		case plan == nil:
		case plan.noRecord:
			gone = append(gone, u)
		case !s.cfg.Following():
			s.recheckIfDue(u, plan, now)
		}
	}
	s.uses.remove(gone)
}

func (s *Stage) recheckIfDue(u *use, plan *Plan, now time.Time) {
	gap, queue := minRecheck, s.cfg.Renew
	if plan.Strange {
		gap, queue = strangeRecheck, s.cfg.Repair
	}
	clockWentBack := plan.recheck.Sub(now) > renewEvery+time.Minute
	if !plan.recheck.IsZero() && (now.After(plan.recheck) || clockWentBack) && now.Sub(u.queued).Abs() > gap && !s.cfg.Busy(u.key) {
		u.queued = now
		queue(u.key)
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
	if renew := record.RenewSetsAt(); !renew.IsZero() {
		wait = min(wait, max(minRecheck, renew.Sub(record.Checked)))
	}
	// An answer that is new may only want the word of the name's own servers.
	if record.Reference.Basis == table.ByWord && !record.Unfiltered(record.Owner) && record.OwnerSince().After(record.Checked) {
		wait = min(wait, minRecheck)
	}
	// What has failed is tried again after as long as it has been failing.
	for _, c := range record.Candidates {
		switch c.Proof.State {
		case table.Down, table.Failed:
			wait = min(wait, max(minRecheck, record.Checked.Sub(c.Proof.At)))
			if c.OnProbation(record.Checked) && !c.Probation.Good.IsZero() {
				wait = min(wait, c.Probation.Hold()/probationChecks)
			}
		case table.Proven:
			wait = min(wait, max(minRecheck, c.Proof.Until.Sub(record.Checked)-time.Minute))
		}
	}
	return record.Checked.Add(wait)
}
