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
	// repeatEvery keeps an answer that never changes from ageing out of the history.
	repeatEvery = 24 * time.Hour
)

// Stage is where the names in use are steered.
type Stage interface {
	InUse() []steering.Use
	Primary(name string) *steering.Block
}

// noted is what the history last had of a name in use.
type noted struct {
	plan    *steering.Plan
	at      time.Time
	steered []netip.Addr // sorted
}

// Record writes down how the names in use are answered, until the context ends. It
// looks at their plans once a second, so a query pays nothing for it.
func (l *Log) Record(ctx context.Context, stage Stage, shadow bool) {
	before := map[table.Key]noted{}
	clock.Every(ctx, lookEvery, func() {
		now, after := l.Now().UTC(), make(map[table.Key]noted, len(before))
		for _, u := range stage.InUse() {
			if primary := stage.Primary(u.Key.Name); primary != nil && primary.Index == u.Block {
				after[u.Key] = l.noteChange(u, before[u.Key], now, shadow)
			}
		}
		for key, last := range before {
			if _, inUse := after[key]; !inUse && len(last.steered) > 0 {
				l.note(table.AnswerChange{Key: key, Time: now, Reason: "it went out of use, or left the table"})
			}
		}
		before = after
	})
}

func (l *Log) noteChange(u steering.Use, last noted, now time.Time, shadow bool) noted {
	plan := u.Plan
	if plan == nil || plan == last.plan {
		return last
	}
	change := table.AnswerChange{Key: u.Key, Time: now, Reason: "it is left alone"}
	if !plan.Made.IsZero() {
		change.Reason, change.Addrs = string(plan.Reason), plan.OwnerAddrs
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
	if last.plan != nil && slices.Equal(steered, last.steered) && now.Sub(last.at) < repeatEvery {
		last.plan = plan
	} else if l.note(change) {
		last = noted{plan, change.Time, steered}
	}
	return last
}
