// Package orders owns the operator's pauses, evictions and requests to measure
// again. Every server of a fleet keeps to them by itself, and merges them with the
// others' through the store.
package orders

import (
	"cmp"
	"fmt"
	"net/netip"
	"time"
)

// Action is what an order does.
type Action string

// The actions.
const (
	Pause     Action = "pause"
	Evict     Action = "evict"
	Remeasure Action = "remeasure"
)

// Subject is what an order is about. Of two orders with one subject, the later
// holds, so servers that merge their orders in any sequence come to agree.
type Subject struct {
	Action Action     `json:"action"`
	Name   string     `json:"name,omitempty"` // empty means all names
	Addr   netip.Addr `json:"address,omitzero"`
}

// Order is an operator's word. Its JSON is that of the stores and of the admin API.
type Order struct {
	Subject
	Time   time.Time `json:"time"`
	Until  time.Time `json:"until,omitzero"` // zero means until it is lifted
	Lifted bool      `json:"lifted,omitempty"`
}

func (o Order) inForce(now time.Time) bool {
	return !o.Lifted && (o.Until.IsZero() || now.Before(o.Until))
}

func (o Order) String() string {
	name := cmp.Or(o.Name, "all names")
	switch {
	case o.Action == Evict && o.Lifted:
		return fmt.Sprintf("%s may serve %s again, once it is proved", o.Addr, name)
	case o.Action == Evict:
		return fmt.Sprintf("%s is evicted from %s until %s", o.Addr, name, o.Until.Local().Format(time.DateTime))
	case o.Action == Remeasure:
		return name + " will be measured again"
	case o.Lifted:
		return "steering of " + name + " is resumed"
	}
	return "steering of " + name + " is paused"
}

func compare(a, b Order) int {
	return cmp.Or(a.Time.Compare(b.Time), cmp.Compare(a.Action, b.Action), cmp.Compare(a.Name, b.Name),
		a.Addr.Compare(b.Addr), a.Until.Compare(b.Until))
}

// Rules is the pauses and evictions in force. It is never changed.
type Rules struct{ of map[Subject]bool }

// Has reports whether an order with just that subject is in force.
func (r *Rules) Has(subject Subject) bool { return r.of[subject] }

// Empty reports whether none is.
func (r *Rules) Empty() bool { return len(r.of) == 0 }

// Pauses reports whether a name is not to be steered.
func (r *Rules) Pauses(name string) bool {
	return r.of[Subject{Action: Pause}] || r.of[Subject{Action: Pause, Name: name}]
}

// Bars reports whether an address is evicted from a name.
func (r *Rules) Bars(name string, addr netip.Addr) bool {
	return r.of[Subject{Action: Evict, Addr: addr}] || r.of[Subject{Evict, name, addr}]
}
