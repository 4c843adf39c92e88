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
}

// Record writes down how the names in use are answered, until the context ends. It
// looks at their new plans once a second, so a query pays nothing for it.
func (l *Log) Record(ctx context.Context, stage Stage, shadow bool) {
	last, looks := map[table.Key]noted{}, 0
	look := func(uses []steering.Use, into map[table.Key]noted) {
		now := l.Now().UTC()
		for _, u := range uses {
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
