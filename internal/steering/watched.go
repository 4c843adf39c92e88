package steering

import (
	"slices"

	"github.com/activedns/activedns/monitor"
	"github.com/activedns/activedns/table"
)

const (
	// incumbency keeps names that are asked alike from taking turns at being watched.
	incumbency = 2
	// fallbackShare is about the part of the clients that go past an answer's first address.
	fallbackShare = 0.1
	// maxRivals bounds the owner's addresses that are watched for a steered name.
	maxRivals = 2
)

// watched returns the addresses that clients are sent to, or would be if there were room,
// and the owner's. For a name that is not steered those count if the table has others.
// Their Demand is the part of the name's that they get.
func watched(record *table.Record, plan *Plan) (targets []monitor.Target) {
	answer := slices.Concat(plan.Addrs, plan.Unwatched)
	for i, addr := range answer {
		c := record.Candidate(addr)
		if c == nil || c.Proof.State != table.Proven {
			continue
		}
		target := monitor.TargetOf(record, c)
		target.Waiting, target.Demand = !plan.Steered(), 1
		if i >= plan.Rotating {
			target.Demand = fallbackShare
		}
		if i >= plan.Rotating && slices.Contains(plan.OwnerAddrs, addr) {
			target.Role = monitor.Spare
		}
		targets = append(targets, target)
	}
	proven, rivals := 0, 0
	for i := range record.Candidates {
		c := &record.Candidates[i]
		if c.Proof.State == table.Proven {
			proven++
		}
		isRival := c.Proof.State == table.Proven || len(answer) > 0 && c.Score.Reached() && c.Proof.State == table.Unproven
		if isRival && slices.Contains(plan.OwnerAddrs, c.Addr) && !slices.Contains(answer, c.Addr) && (len(answer) == 0 || rivals < maxRivals) {
			rivals++
			target := monitor.TargetOf(record, c)
			target.Role = monitor.Rival
			targets = append(targets, target)
		}
	}
	if len(answer) == 0 && proven < 2 {
		return nil
	}
	return targets
}

// Watched lists the addresses to watch, by the recent queries for their names.
func (s *Stage) Watched() []monitor.Target {
	var uses []*use
	size := 0
	for u := range s.uses.all() {
		if plan := u.plan.Load(); plan != nil && len(plan.watched) > 0 {
			uses, size = append(uses, u), size+len(plan.watched)
		}
	}
	weight := func(u *use) float64 {
		if plan := u.plan.Load(); plan != nil && plan.Steered() {
			return incumbency * u.recent()
		}
		return u.recent()
	}
	targets := make([]monitor.Target, 0, size)
	for _, u := range mostAsked(uses, weight) {
		if plan := u.plan.Load(); plan != nil {
			for _, target := range plan.watched {
				target.Demand *= u.recent()
				targets = append(targets, target)
			}
		}
	}
	return targets
}
