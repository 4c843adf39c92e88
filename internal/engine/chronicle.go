package engine

import (
	"context"
	"net/netip"
	"slices"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/clock"
	"github.com/activedns/activedns/internal/steering"
	"github.com/activedns/activedns/table"
)

const (
	// retellEvery keeps an answer that never changes from ageing out of the history.
	retellEvery = 24 * time.Hour
	// maxChangesShown bounds one reply about a name.
	maxChangesShown = 500
)

// told is what the history last had of a name in use.
type told struct {
	plan    *steering.Plan
	at      time.Time
	steered []netip.Addr // sorted
}

// chronicle writes down how the names in use are answered. It looks at their plans
// once a second, so a query pays nothing for it.
func (e *Engine) chronicle(ctx context.Context) {
	before := map[table.Key]told{}
	clock.Every(ctx, tendEvery, func() {
		now, after := e.host.Now().UTC(), make(map[table.Key]told, len(before))
		for _, u := range e.Steering.InUse() {
			if primary := e.Steering.Primary(u.Key.Name); primary != nil && primary.Index == u.Block {
				after[u.Key] = e.tell(u, before[u.Key], now)
			}
		}
		for key, last := range before {
			if _, inUse := after[key]; !inUse && len(last.steered) > 0 {
				e.keeper.scribe.note(table.AnswerChange{Key: key, Time: now, Reason: "it went out of use, or left the table"})
			}
		}
		before = after
	})
}

func (e *Engine) tell(u steering.Use, last told, now time.Time) told {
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
	case plan.Steered() && e.cfg.Shadow:
		change.Reason = "in shadow mode; it would have been steered"
	case plan.Steered():
		change.Steered, change.Addrs = true, plan.Addrs
		steered = slices.SortedFunc(slices.Values(plan.Addrs), netip.Addr.Compare)
	}
	if last.plan != nil && slices.Equal(steered, last.steered) && now.Sub(last.at) < retellEvery {
		last.plan = plan
	} else if e.keeper.scribe.note(change) {
		last = told{plan, change.Time, steered}
	}
	return last
}

// History is how a name has been answered. Its JSON is that of the admin API.
type History struct {
	Name    string   `json:"name"`
	Changes []Change `json:"changes"` // the latest first
	// Problem says why changes may be missing.
	Problem string `json:"problem,omitempty"`
}

// Change is the answer for one type from some time on.
type Change struct {
	Type string `json:"type"`
	table.AnswerChange
}

// History returns the latest changes to a name's answers. Given a time, it returns
// only those that were in force then.
func (e *Engine) History(ctx context.Context, name string, at time.Time) History {
	h, oldest := History{Name: name, Changes: []Change{}}, e.host.Now().Add(-table.HistoryAge)
	for _, key := range table.KeysOf(name) {
		changes, err := e.keeper.scribe.answers(ctx, key)
		if err != nil {
			h.Problem = "The stored history cannot be read: " + err.Error() + "."
		}
		changes = slices.DeleteFunc(changes, func(c table.AnswerChange) bool { return c.Time.Before(oldest) || !at.IsZero() && c.Time.After(at) })
		changes = slices.CompactFunc(changes, func(a, b table.AnswerChange) bool {
			return a.Steered == b.Steered && a.Reason == b.Reason && slices.Equal(a.Addrs, b.Addrs)
		})
		if !at.IsZero() {
			changes = changes[max(len(changes)-1, 0):]
		}
		for _, change := range changes {
			h.Changes = append(h.Changes, Change{dns.TypeToString[key.Family.Type()], change})
		}
	}
	slices.SortStableFunc(h.Changes, func(a, b Change) int { return b.Time.Compare(a.Time) })
	h.Changes = h.Changes[:min(len(h.Changes), maxChangesShown)]
	return h
}
