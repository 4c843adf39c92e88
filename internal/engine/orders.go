package engine

import (
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/activedns/activedns/table"
)

// Every server reads all of the orders twice a second, so they are kept few.
const (
	maxOrders = 500 // in force
	// maxEnded are remembered, so that a server which missed an order's end does
	// not bring it back.
	maxEnded = 500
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

func compareOrders(a, b Order) int {
	return cmp.Or(a.Time.Compare(b.Time), cmp.Compare(a.Action, b.Action), cmp.Compare(a.Name, b.Name),
		a.Addr.Compare(b.Addr), a.Until.Compare(b.Until))
}

// restraints is the pauses and evictions in force. It is never changed.
type restraints struct{ of map[Subject]bool }

func (r *restraints) Pauses(name string) bool {
	return r.of[Subject{Action: Pause}] || r.of[Subject{Action: Pause, Name: name}]
}

func (r *restraints) Bars(name string, addr netip.Addr) bool {
	return r.of[Subject{Action: Evict, Addr: addr}] || r.of[Subject{Evict, name, addr}]
}

// orders is all that this server knows of.
type orders struct {
	table      *table.Table
	now        func() time.Time
	restraints atomic.Pointer[restraints]

	mu       sync.Mutex
	all      map[Subject]Order
	document string // all, as it is stored
}

func newOrders(t *table.Table, now func() time.Time) *orders {
	o := &orders{table: t, now: now, all: map[Subject]Order{}}
	o.restraints.Store(&restraints{})
	return o
}

// give adds an order. It outweighs the one before, whatever that server's clock said.
func (o *orders) give(order Order) (Order, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	now := o.now().UTC()
	before, known := o.all[order.Subject]
	if !order.Lifted && (!known || !before.inForce(now)) && len(o.selected(func(x Order) bool { return x.inForce(now) })) >= maxOrders &&
		order.Subject != (Subject{Action: Pause}) {
		return order, fmt.Errorf("%d orders are in force, which is the most; lift some, or use except or deny in the Corefile", maxOrders)
	}
	order.Time = now
	if !now.After(before.Time) {
		order.Time = before.Time.Add(time.Nanosecond)
	}
	o.all[order.Subject] = order
	o.settle()
	return order, nil
}

// finish ends an order that has been carried out, unless it has been given again.
func (o *orders) finish(order Order) {
	order.Time, order.Lifted = order.Time.Add(time.Nanosecond), true
	o.take(order)
}

// merge takes in a stored document.
func (o *orders) merge(document string) error {
	var stored []Order
	if err := json.Unmarshal([]byte(cmp.Or(document, "[]")), &stored); err != nil {
		return fmt.Errorf("the orders are damaged: %w", err)
	}
	o.take(stored...)
	return nil
}

// take merges some orders, and with none it ends those whose time is up.
func (o *orders) take(more ...Order) {
	o.mu.Lock()
	defer o.mu.Unlock()
	for _, order := range more {
		known, ok := o.all[order.Subject]
		if c := compareOrders(order, known); !ok || c > 0 || c == 0 && known.Lifted {
			o.all[order.Subject] = order
		}
	}
	o.settle()
}

// settle drops what is past the bounds, and has the next query go by the rest.
func (o *orders) settle() {
	now := o.now()
	ended := o.selected(func(x Order) bool { return !x.inForce(now) })
	for i, order := range ended {
		if len(ended)-i > maxEnded || now.Sub(order.Time) > 2*table.HistoryAge {
			delete(o.all, order.Subject)
		}
	}
	o.document = ""
	if len(o.all) > 0 {
		text, _ := json.Marshal(o.selected(func(Order) bool { return true })) // every field can be encoded
		o.document = string(text)
	}
	of := map[Subject]bool{}
	for subject, order := range o.all {
		if order.inForce(now) && subject.Action != Remeasure {
			of[subject] = true
		}
	}
	if !maps.Equal(of, o.restraints.Load().of) {
		o.restraints.Store(&restraints{of})
		o.table.TouchAll()
	}
}

func (o *orders) selected(match func(Order) bool) []Order {
	list := []Order{}
	for _, order := range o.all {
		if match(order) {
			list = append(list, order)
		}
	}
	slices.SortFunc(list, compareOrders)
	return list
}

// list returns the orders that match, the oldest first.
func (o *orders) list(match func(Order) bool) []Order {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.selected(match)
}

func (o *orders) text() string {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.document
}
