package engine

import (
	"context"
	"net/netip"
	"slices"
	"time"

	"github.com/miekg/dns"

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
	plan    *Plan
	at      time.Time
	steered []netip.Addr // sorted
}

// chronicle writes down how the names in use are answered. It looks at their plans
// once a second, so a query pays nothing for it.
func (e *Engine) chronicle(ctx context.Context) {
	before := e.uses.all()
	for _, u := range before {
		u.told = told{}
	}
	every(ctx, tendEvery, func() {
		now := e.host.Now().UTC()
		for _, u := range before {
			if u.gone.Load() && len(u.told.steered) > 0 && e.uses.find(u.key, u.block) == nil {
				e.keeper.scribe.note(table.AnswerChange{Key: u.key, Time: now, Reason: "it went out of use, or left the table"})
			}
		}
		before = e.uses.all()
		for _, u := range before {
			if plan := u.plan.Load(); plan != nil && plan != u.told.plan {
				e.tell(u, plan, now)
			}
		}
	})
}

func (e *Engine) tell(u *use, plan *Plan, now time.Time) {
	if primary := e.blocks.Load().primary(u.key.Name); primary == nil || primary.Index != u.block {
		return
	}
	change := table.AnswerChange{Key: u.key, Time: now, Reason: "it is left alone"}
	if plan.owner != nil {
		change.Reason, change.Addrs = string(plan.Reason), plan.owner.Addrs
		if made := plan.made.Add(time.Second).UTC(); made.After(u.told.at) {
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
	if u.told.plan != nil && slices.Equal(steered, u.told.steered) && now.Sub(u.told.at) < retellEvery {
		u.told.plan = plan
	} else if e.keeper.scribe.note(change) {
		u.told = told{plan, change.Time, steered}
	}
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
	for _, key := range keysOf(name) {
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
