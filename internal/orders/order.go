// Package orders owns the operator's pauses, evictions and requests to measure
// again. Every server of a fleet keeps to them by itself, and merges them with the
// others' through the store.
package orders

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"
)

// Action is what an order does.
type Action string

// The actions.
const (
	Pause     Action = "pause"
	Evict     Action = "evict"
	Remeasure Action = "remeasure"
	Insecure  Action = "insecure" // a negative trust anchor, for a name and all below it
)

// Subject is what an order is about. Of two orders with one subject, the later
// holds, so servers that merge their orders in any sequence come to agree.
type Subject struct {
	Action Action     `json:"action"`
	Name   string     `json:"name,omitempty"` // empty means all names
	Addr   netip.Addr `json:"address,omitzero"`
	// Network stands in an eviction in place of Addr.
	Network netip.Prefix `json:"network,omitzero"`
	Subtree bool         `json:"subtree,omitempty"` // a pause covers the names below too
}

// Order is an operator's word. Its JSON is that of the stores and of the admin API.
type Order struct {
	Subject
	Time   time.Time `json:"time"`
	Until  time.Time `json:"until,omitzero"` // zero means until it is lifted
	Lifted bool      `json:"lifted,omitempty"`
	Note   string    `json:"note,omitempty"`
}

func (o Order) inForce(now time.Time) bool {
	return !o.Lifted && (o.Until.IsZero() || now.Before(o.Until))
}

func (o Order) String() string {
	text := o.sentence()
	if !o.Until.IsZero() && !o.Lifted && o.Action != Remeasure {
		text += " until " + o.Until.Local().Format(time.DateTime)
	}
	if o.Note != "" {
		text += fmt.Sprintf(" (%q)", o.Note)
	}
	return text
}

func (o Order) sentence() string {
	name, addr := cmp.Or(o.Name, "all names"), o.Addr.String()
	if o.Subtree {
		name += " and the names below it"
	}
	if o.Network.IsValid() {
		addr = o.Network.String()
	}
	switch {
	case o.Action == Evict && o.Lifted:
		return fmt.Sprintf("%s may serve %s again, once it is proved", addr, name)
	case o.Action == Evict:
		return fmt.Sprintf("%s is evicted from %s", addr, name)
	case o.Action == Remeasure:
		return name + " will be measured again"
	case o.Action == Insecure && o.Lifted:
		return name + " and the names below it are validated again"
	case o.Action == Insecure:
		return name + " and the names below it are not validated"
	case o.Lifted:
		return "steering of " + name + " is resumed"
	}
	return "steering of " + name + " is paused"
}

// Covers reports whether the order bears on a name.
func (s Subject) Covers(name string) bool {
	return s.Name == "" || s.Name == name || (s.Subtree || s.Action == Insecure) && strings.HasSuffix(name, "."+s.Name)
}

// Holds reports whether an eviction is of that address.
func (s Subject) Holds(addr netip.Addr) bool { return s.Addr == addr || s.Network.Contains(addr) }

func compare(a, b Order) int {
	return cmp.Or(a.Time.Compare(b.Time), cmp.Compare(a.Action, b.Action), cmp.Compare(a.Name, b.Name),
		a.Addr.Compare(b.Addr), a.Network.Compare(b.Network), a.Until.Compare(b.Until), cmp.Compare(a.Note, b.Note))
}

// Rules is the pauses and evictions in force. It is never changed.
type Rules struct {
	of   map[Subject]bool
	wide []Subject // those of a subtree or a network
}

func newRules(of map[Subject]bool) *Rules {
	r := &Rules{of: of}
	for subject := range of {
		if subject.Subtree || subject.Network.IsValid() {
			r.wide = append(r.wide, subject)
		}
	}
	return r
}

// Insecure returns the negative trust anchors.
func (r *Rules) Insecure() (names []string) {
	for subject := range r.of {
		if subject.Action == Insecure {
			names = append(names, subject.Name)
		}
	}
	return names
}

// Has reports whether an order with just that subject is in force.
func (r *Rules) Has(subject Subject) bool { return r.of[subject] }

// Empty reports whether none is.
func (r *Rules) Empty() bool { return len(r.of) == 0 }

// Pauses reports whether a name is not to be steered.
func (r *Rules) Pauses(name string) bool {
	return r.of[Subject{Action: Pause}] || r.of[Subject{Action: Pause, Name: name}] ||
		slices.ContainsFunc(r.wide, func(s Subject) bool { return s.Action == Pause && s.Covers(name) })
}

// Bars reports whether an address is evicted from a name.
func (r *Rules) Bars(name string, addr netip.Addr) bool {
	return r.of[Subject{Action: Evict, Addr: addr}] || r.of[Subject{Action: Evict, Name: name, Addr: addr}] ||
		slices.ContainsFunc(r.wide, func(s Subject) bool { return s.Network.Contains(addr) && s.Covers(name) })
}
