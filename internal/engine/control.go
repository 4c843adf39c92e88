package engine

import (
	"cmp"
	"context"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/activedns/activedns/internal/clock"
	"github.com/activedns/activedns/table"
	"github.com/activedns/activedns/worker"
)

const (
	// remeasureWait is how long a request waits for a server that measures.
	remeasureWait = time.Hour
	// operatorDetail marks the proofs that an order took away.
	operatorDetail = "the operator evicted it"
)

// Receipt is the outcome of an order. Its JSON is that of the admin API.
type Receipt struct {
	Order Order `json:"order"`
	// Stored says that the store has it, and so every server within a second.
	Stored bool `json:"stored"`
	// Notes holds what the operator may not expect.
	Notes  []string `json:"notes"`
	Orders []Order  `json:"orders"` // all that are in force
}

// Orders returns those in force, the oldest first.
func (e *Engine) Orders() []Order {
	now := e.host.Now()
	return e.orders.list(func(o Order) bool { return o.inForce(now) })
}

// Give puts an order into force here, and then tells the store. An eviction
// holds for the time given.
func (e *Engine) Give(ctx context.Context, subject Subject, lift bool, hold time.Duration) (Receipt, error) {
	order := Order{Subject: subject, Lifted: lift}
	if subject.Action == Remeasure {
		if err := e.measurable(subject.Name); err != nil {
			return Receipt{}, err
		}
		hold = remeasureWait
	}
	if hold > 0 && !lift {
		order.Until = e.host.Now().Add(hold).UTC()
	}
	was := e.orders.restraints.Load().of[subject]
	order, err := e.orders.give(order)
	if err != nil {
		return Receipt{}, err
	}
	e.host.Log.Infof("Order: %s", order)

	r, s := Receipt{Order: order, Notes: e.notesOn(order, was)}, e.keeper.scribe
	if err := s.file(); err != nil {
		r.Notes = append(r.Notes, fmt.Sprintf("It could not be written to the state directory: %v.", err))
	}
	err = s.use(ctx, s.share)
	r.Stored = err == nil
	if !r.Stored {
		r.Notes = append(r.Notes, fmt.Sprintf("It holds on this server, and reaches the store and any other server once it can: %v.", err))
	}
	r.Orders = e.Orders()
	return r, nil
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

func (e *Engine) measurable(name string) error {
	if name == "" {
		return nil
	}
	if reason := e.cfg.Policy.Screen(name); reason != "" {
		return fmt.Errorf("%s is never measured: %s", name, reason)
	}
	if e.Steering.Primary(name) == nil {
		return fmt.Errorf("%s is never measured: %w", name, worker.ErrLocal)
	}
	return nil
}

func (e *Engine) notesOn(o Order, wasInForce bool) []string {
	notes, now := []string{}, e.orders.restraints.Load()
	note := func(applies bool, text string) {
		if applies {
			notes = append(notes, text)
		}
	}
	known := slices.ContainsFunc(table.KeysOf(o.Name), func(key table.Key) bool { _, ok := e.table.Revision(key); return ok })
	note(o.Lifted && !wasInForce, "No such order was in force on this server.")
	switch {
	case o.Action == Pause && o.Lifted:
		note(now.Pauses(o.Name), "All names are still paused.")
	case o.Action == Pause:
		note(o.Name != "" && !known, "That name is not in the table, so it was not being steered. A pause covers one exact name.")
	case o.Action == Evict && o.Lifted:
		note(now.Bars(o.Name, o.Addr), "It is still evicted from all names.")
	case o.Action == Evict:
		found, owners := false, false
		for record := range e.table.With(o.Addr) {
			if o.Name == "" || o.Name == record.Name {
				found, owners = true, owners || record.Owner.Has(o.Addr)
			}
		}
		note(!found, "The table does not have that address there. The order holds if it turns up.")
		note(owners, "A name's owner gives that address. Clients still get it where the answer is signed, or no other address is proven.")
	}
	return notes
}

// obey does the leader's part of the orders. Every server keeps to them by itself.
func (e *Engine) obey(ctx context.Context) {
	var applied *restraints
	clock.Every(ctx, tendEvery, func() {
		if r := e.orders.restraints.Load(); r != applied {
			applied = r
			e.applyEvictions(r)
		}
		for _, order := range e.Orders() {
			if order.Action == Remeasure && e.roster.seeded.Load() {
				e.remeasure(order.Name)
				e.orders.finish(order)
			}
		}
	})
}

// applyEvictions puts the operator's evictions into the records and the history,
// and has the addresses proved again whose evictions have ended.
func (e *Engine) applyEvictions(r *restraints) {
	var addrs []netip.Addr
	for _, order := range e.orders.list(func(o Order) bool { return o.Action == Evict }) {
		addrs = append(addrs, order.Addr)
	}
	if len(addrs) == 0 {
		return
	}
	for found := range e.table.With(addrs...) {
		changed := false
		e.table.Update(found.Key, func(record *table.Record) bool {
			for i := range record.Candidates {
				switch c := &record.Candidates[i]; {
				case r.Bars(record.Name, c.Addr) && c.Proof.State == table.Proven:
					record.Evict(c, table.Operator, operatorDetail, e.host.Now())
					changed = true
				case !r.Bars(record.Name, c.Addr) && c.Proof.Detail == operatorDetail:
					c.Proof, changed = table.Proof{}, true
				}
			}
			return changed
		})
		if changed {
			e.queue.add(task{key: found.Key}, repair)
		}
	}
}

func (e *Engine) remeasure(name string) {
	keys, l := table.KeysOf(name), repair
	switch {
	case name == "":
		keys, l = e.table.Keys(), cycle
	case e.measurable(name) == nil:
		e.roster.add(name)
	default:
		return
	}
	for _, key := range keys {
		if record := e.table.Get(key); record != nil {
			for _, c := range record.Candidates {
				e.prober.Forget(record.Endpoint(c.Addr))
			}
		}
		e.queue.add(task{key: key, whole: true}, l)
	}
}
