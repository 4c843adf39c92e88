package orders

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"maps"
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

// Config sets up a Book.
type Config struct {
	Table *table.Table // its stamps change with the rules
	Now   func() time.Time
	// Journal runs a function on the store's journal, if that can be used.
	Journal func(context.Context, func(context.Context, table.Journal) error) error
	// Path is a file that holds the orders too, for a start while the store is down.
	Path string
	// Changed, which may be nil, hears of new rules. It must not wait.
	Changed func()
}

// Book is all the orders that this server knows of.
type Book struct {
	cfg   Config
	rules atomic.Pointer[Rules]

	filing sync.Mutex // held through a write of the file, and taken before mu; guards filed
	filed  string

	mu       sync.Mutex // guards the rest
	all      map[Subject]Order
	document string // all, as it is stored
}

// New returns an empty Book.
func New(cfg Config) *Book {
	b := &Book{cfg: cfg, all: map[Subject]Order{}}
	b.rules.Store(&Rules{})
	return b
}

// Rules returns those of the moment, without a lock.
func (b *Book) Rules() *Rules { return b.rules.Load() }

// InForce returns those orders, the oldest first.
func (b *Book) InForce() []Order {
	now := b.cfg.Now()
	return b.list(func(o Order) bool { return o.inForce(now) })
}

// Give adds an order. It outweighs the one before, whatever that server's clock said.
func (b *Book) Give(order Order) (Order, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	now := b.cfg.Now().UTC()
	before, known := b.all[order.Subject]
	if !order.Lifted && (!known || !before.inForce(now)) && len(b.selected(func(x Order) bool { return x.inForce(now) })) >= maxOrders &&
		order.Subject != (Subject{Action: Pause}) {
		return order, fmt.Errorf("%d orders are in force, which is the most; lift some, or use except or deny in the Corefile", maxOrders)
	}
	order.Time = now
	if !now.After(before.Time) {
		order.Time = before.Time.Add(time.Nanosecond)
	}
	b.all[order.Subject] = order
	b.publish()
	return order, nil
}

// finish ends an order that has been carried out, unless it has been given again.
func (b *Book) finish(order Order) {
	order.Time, order.Lifted = order.Time.Add(time.Nanosecond), true
	b.take(order)
}

// merge takes in a stored document.
func (b *Book) merge(document string) error {
	var stored []Order
	if err := json.Unmarshal([]byte(cmp.Or(document, "[]")), &stored); err != nil {
		return fmt.Errorf("the orders are damaged: %w", err)
	}
	b.take(stored...)
	return nil
}

// take merges some orders, and with none it ends those whose time is up.
func (b *Book) take(more ...Order) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, order := range more {
		known, ok := b.all[order.Subject]
		if c := compare(order, known); !ok || c > 0 || c == 0 && known.Lifted {
			b.all[order.Subject] = order
		}
	}
	b.publish()
}

// publish drops what is past the bounds, and has the next query go by the rest.
func (b *Book) publish() {
	now := b.cfg.Now()
	ended := b.selected(func(x Order) bool { return !x.inForce(now) })
	for i, order := range ended {
		if len(ended)-i > maxEnded || now.Sub(order.Time) > 2*table.HistoryAge {
			delete(b.all, order.Subject)
		}
	}
	b.document = ""
	if len(b.all) > 0 {
		text, _ := json.Marshal(b.selected(func(Order) bool { return true })) // every field can be encoded
		b.document = string(text)
	}
	of := map[Subject]bool{}
	for subject, order := range b.all {
		if order.inForce(now) && subject.Action != Remeasure {
			of[subject] = true
		}
	}
	if !maps.Equal(of, b.rules.Load().of) {
		b.rules.Store(newRules(of))
		b.cfg.Table.TouchAll()
		if b.cfg.Changed != nil {
			b.cfg.Changed()
		}
	}
}

func (b *Book) selected(match func(Order) bool) []Order {
	list := []Order{}
	for _, order := range b.all {
		if match(order) {
			list = append(list, order)
		}
	}
	slices.SortFunc(list, compare)
	return list
}

// list returns the orders that match, the oldest first.
func (b *Book) list(match func(Order) bool) []Order {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.selected(match)
}

func (b *Book) text() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.document
}
