package admin

import (
	"context"
	"fmt"
	"slices"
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
}

// Give puts an order into force here, and then tells the store. An eviction
// holds for the time given.
func (s *Site) Give(ctx context.Context, subject orders.Subject, lift bool, hold time.Duration) (Receipt, error) {
	order := orders.Order{Subject: subject, Lifted: lift}
	if subject.Action == orders.Remeasure {
		if err := s.Scheduler.Refusal(subject.Name); err != nil && subject.Name != "" {
			return Receipt{}, fmt.Errorf("%s is never measured: %w", subject.Name, err)
		}
		hold = remeasureWait
	}
	if hold > 0 && !lift {
		order.Until = s.Now().Add(hold).UTC()
	}
	was := s.Orders.Rules().Has(subject)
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
		note(now.Pauses(o.Name), "All names are still paused.")
	case o.Action == orders.Pause:
		note(o.Name != "" && !known, "That name is not in the table, so it was not being steered. A pause covers one exact name.")
	case o.Action == orders.Evict && o.Lifted:
		note(now.Bars(o.Name, o.Addr), "It is still evicted from all names.")
	case o.Action == orders.Evict:
		found, owners := false, false
		for record := range s.Table.With(o.Addr) {
			if o.Name == "" || o.Name == record.Name {
				found, owners = true, owners || record.Owner.Has(o.Addr)
			}
		}
		note(!found, "The table does not have that address there. The order holds if it turns up.")
		note(owners, "A name's owner gives that address. Clients still get it where the answer is signed, or no other address is proven.")
	}
	return notes
}
