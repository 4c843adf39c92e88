package history

import (
	"context"
	"net/netip"
	"slices"
	"time"

	"github.com/activedns/activedns/internal/clock"
	"github.com/activedns/activedns/internal/steering"
	"github.com/activedns/activedns/table"
)

const (
	lookEvery = time.Second
	// looksToAll is how many looks go to one at all names, which finds those that have gone.
	looksToAll = 15
	// firstGap follows a change of the owner's addresses for a name that is not steered.
	firstGap = 5 * time.Second
	// repeatEvery keeps an answer that never changes from ageing out of the history.
	repeatEvery = 24 * time.Hour
)

// Stage is where the names in use are steered.
type Stage interface {
	InUse() []steering.Use
	Replanned() []steering.Use
	Primary(name string) *steering.Block
}

// noted is what the history last had of a name in use.
type noted struct {
	plan    *steering.Plan
	at      time.Time
	steered []netip.Addr // sorted
	// passed is the owner's answer, unless it was steered. Another is noted only after the gap.
	passed []netip.Addr
	gap    time.Duration
}

// Record writes down how the names in use are answered, until the context ends. It
// looks at their new plans once a second, so a query pays nothing for it.
func (l *Log) Record(ctx context.Context, stage Stage, shadow bool) {
	last, looks := map[table.Key]noted{}, 0
	look := func(uses []steering.Use, into map[table.Key]noted) {
		now, shift := l.Now().UTC(), new(clock.Shift)
		for _, u := range uses {
			shift.Step()
			if primary := stage.Primary(u.Key.Name); primary != nil && primary.Index == u.Block {
				into[u.Key] = l.noteChange(u, last[u.Key], now, shadow)
			}
		}
	}
	clock.Every(ctx, lookEvery, func() {
		look(stage.Replanned(), last)
		looks++
		if looks%looksToAll != 0 {
			return
		}
		inUse := make(map[table.Key]noted, len(last))
		look(stage.InUse(), inUse)
		for key, gone := range last {
			if _, stays := inUse[key]; !stays && len(gone.steered) > 0 {
				l.note(table.AnswerChange{Key: key, Time: l.Now().UTC(), Reason: "it went out of use, or left the table"})
			}
		}
		last = inUse
	})
}

func (l *Log) noteChange(u steering.Use, last noted, now time.Time, shadow bool) noted {
	plan := u.Plan
	if plan == nil || plan == last.plan {
		return last
	}
	change := table.AnswerChange{Key: u.Key, Time: now, Reason: "it is left alone", Addrs: plan.OwnerAddrs}
	if !plan.Made.IsZero() {
		change.Reason = string(plan.Reason)
		if made := plan.Made.UTC(); made.After(last.at) {
			change.Time = made
		}
	}
	var steered []netip.Addr
	switch {
	case plan.Steered() && shadow:
		change.Reason = "in shadow mode; it would have been steered"
	case plan.Steered():
		change.Steered, change.Addrs = true, plan.Addrs
		steered = slices.SortedFunc(slices.Values(plan.Addrs), netip.Addr.Compare)
	}
	next := noted{plan: plan, at: change.Time, steered: steered, passed: change.Addrs}
	if since := now.Sub(last.at); last.plan != nil && slices.Equal(steered, last.steered) && since < repeatEvery {
		if change.Steered || slices.Equal(change.Addrs, last.passed) || since < last.gap {
			last.plan = plan
			return last
		}
		// A CDN that rotates its addresses would push all else out of the history.
		next.gap = max(4*last.gap, firstGap)
		if last.gap > 0 {
			change.Reason += "; the owner's addresses keep changing, and not every change is recorded"
		}
	}
	if !l.note(change) {
		return last
	}
	return next
}
