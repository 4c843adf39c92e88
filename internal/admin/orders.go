package admin

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/activedns/activedns/internal/orders"
	"github.com/activedns/activedns/table"
)

// remeasureWait is how long a request waits for a server that measures.
const remeasureWait = time.Hour

// Receipt is the outcome of an order.
type Receipt struct {
	Order orders.Order `json:"order"`
	// Stored says that the store has it, and so every server within a second.
	Stored bool `json:"stored"`
	// Notes holds what the operator may not expect.
	Notes  []string       `json:"notes"`
	Orders []orders.Order `json:"orders"` // all that are in force
	// Sites names those that it was given to, where there are several. Orders is that of the first.
	Sites []string `json:"sites,omitempty"`
}

// give fails only if no site takes the order. A note that not all of them have names its site.
func (a api) give(ctx context.Context, order orders.Order) (Receipt, error) {
	receipts, errs := make([]Receipt, len(a.sites)), make([]error, len(a.sites))
	var giving sync.WaitGroup
	for i, site := range a.sites {
		giving.Go(func() { receipts[i], errs[i] = site.Give(ctx, order) })
	}
	giving.Wait()
	first := slices.Index(errs, nil)
	if first < 0 || !a.several() {
		return receipts[0], errs[0]
	}
	sum := receipts[first]
	sum.Notes = []string{}
	for i, site := range a.sites {
		if errs[i] != nil {
			sum.Notes = append(sum.Notes, a.about(site, errs[i].Error()+"."))
			continue
		}
		sum.Sites, sum.Stored = append(sum.Sites, site.Name()), sum.Stored && receipts[i].Stored
		for _, note := range receipts[i].Notes {
			if slices.ContainsFunc(receipts, func(r Receipt) bool { return !slices.Contains(r.Notes, note) }) {
				sum.Notes = append(sum.Notes, a.about(site, note))
			} else if i == first {
				sum.Notes = append(sum.Notes, note)
			}
		}
	}
	return sum, nil
}

// Give puts an order into force here, and then tells the store.
func (s *Site) Give(ctx context.Context, order orders.Order) (Receipt, error) {
	if order.Action == orders.Remeasure && order.Name != "" {
		if err := s.Scheduler.Refusal(order.Name); err != nil {
			return Receipt{}, fmt.Errorf("%s is never measured: %w", order.Name, err)
		}
	}
	if order.Action == orders.Remeasure {
		order.Until = s.Now().Add(remeasureWait)
	}
	was := s.Orders.Rules().Has(order.Subject)
	if order.Action == orders.Pause && order.Lifted && order.Name != "" && !was { // it need not say which kind it was
		other := order.Subject
		other.Subtree = !other.Subtree
		if s.Orders.Rules().Has(other) {
			order.Subject, was = other, true
		}
	}
	order, err := s.Orders.Give(order)
	if err != nil {
		return Receipt{}, err
	}
	s.Log.Infof("Order: %s", order)

	r := Receipt{Order: order, Notes: s.notesOn(order, was)}
	if err := s.Orders.WriteFile(); err != nil {
		r.Notes = append(r.Notes, fmt.Sprintf("It could not be written to the state directory: %v.", err))
	}
	err = s.Orders.Share(ctx)
	r.Stored = err == nil
	if !r.Stored {
		r.Notes = append(r.Notes, fmt.Sprintf("It holds on this server, and reaches the store and any other server once it can: %v.", err))
	}
	r.Orders = s.Orders.InForce()
	return r, nil
}

func (s *Site) notesOn(o orders.Order, wasInForce bool) []string {
	notes, now := []string{}, s.Orders.Rules()
	note := func(applies bool, text string) {
		if applies {
			notes = append(notes, text)
		}
	}
	known := slices.ContainsFunc(table.KeysOf(o.Name), func(key table.Key) bool { _, ok := s.Table.Revision(key); return ok })
	note(o.Lifted && !wasInForce, "No such order was in force on this server.")
	switch {
	case o.Action == orders.Pause && o.Lifted:
		all := now.Pauses("")
		note(all, "All names are still paused.")
		note(!all && now.Pauses(o.Name), "Another pause still covers it.")
	case o.Action == orders.Pause:
		note(o.Name != "" && !o.Subtree && !known, "That name is not in the table, so it was not being steered. A pause covers one exact name, unless it is of a subtree.")
	case o.Action == orders.Evict && o.Lifted:
		note(now.Bars(o.Name, cmp.Or(o.Addr, o.Network.Addr())), "It is still evicted by an order for all names, or for its network.")
	case o.Action == orders.Evict:
		found, owners := false, false
		for record := range orders.Holding(s.Table, o) {
			if o.Name == "" || o.Name == record.Name {
				found, owners = true, owners || slices.ContainsFunc(record.Owner.Addrs, o.Holds)
			}
		}
		note(!found, "The table does not have that address there. The order holds if it turns up.")
		note(owners, "A name's owner gives that address. Clients still get it where the answer is signed, or no other address is proven.")
	}
	return notes
}
