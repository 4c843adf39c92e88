package steering

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"runtime/debug"
	"slices"
	"strings"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/table"
	"github.com/activedns/activedns/worker"
)

// lookupTimeout bounds a lookup of an owner's answer.
const lookupTimeout = 10 * time.Second

// checkTimeout is what a routing daemon may be kept waiting for a forwarder.
const checkTimeout = 4 * time.Second

// Block is one server block of the Corefile.
type Block struct {
	Index int      // its place among them all
	Zones []string // lower case with no final dot; the root is empty
	View  string   // the name of its view, if it has one

	// The rest is nil for a block that has no activedns directive.

	// Owner asks the plugins after ours.
	Owner worker.Lookup
	// Screened asks local data first, and fails with worker.ErrLocal if that answers.
	Screened worker.Lookup
	// Check, if it is set, fails if those plugins can resolve nothing.
	Check func(context.Context) error
	// Owns reports whether an address lies in the networks of the block's clients.
	Owns func(netip.Addr) bool
	// Answered, if it is set, hears of each query. saved is the gain that steering
	// gives, or would give in shadow mode.
	Answered func(steered bool, family table.Family, saved time.Duration)
}

// blocks is all of them, in their order.
type blocks []*Block

// serving returns those with activedns among the blocks that a query for the name
// can reach. The one with no view comes first and the others by the view's name, so
// that the order of the Corefile decides nothing.
func (all blocks) serving(name string) []*Block {
	var found blocks
	for zone := name; ; _, zone, _ = strings.Cut(zone, ".") {
		for _, b := range all {
			if slices.Contains(b.Zones, zone) {
				found = append(found, b)
			}
		}
		if len(found) > 0 || zone == "" {
			break
		}
	}
	found = slices.DeleteFunc(found, func(b *Block) bool { return b.Owner == nil })
	slices.SortStableFunc(found, func(a, b *Block) int { return strings.Compare(a.View, b.View) })
	return found
}

// of returns the block of a name in use, unless a reload has taken it away.
func (all blocks) of(u *use) *Block {
	if u.block >= len(all) || all[u.block].Owner == nil {
		return nil
	}
	return all[u.block]
}

// SetBlocks tells the stage of a new plugin chain.
func (s *Stage) SetBlocks(all []*Block) { s.blocks.Store((*blocks)(&all)) }

// Primary returns the block that stands for a name in reports: the first of those
// that serve it in which it is in use. It is nil for a name that is served locally.
func (s *Stage) Primary(name string) *Block {
	all := s.blocks.Load().serving(name)
	if len(all) == 0 {
		return nil
	}
	inUse := func(b *Block) bool {
		return len(all) > 1 && slices.ContainsFunc(table.KeysOf(name), func(key table.Key) bool { return s.uses.find(key, b.Index) != nil })
	}
	return all[max(slices.IndexFunc(all, inUse), 0)]
}

// Owns reports whether an address lies in the networks of our clients.
func (s *Stage) Owns(addr netip.Addr) bool {
	return slices.ContainsFunc(*s.blocks.Load(), func(b *Block) bool { return b.Owns != nil && b.Owns(addr) })
}

// Lookup returns the owner's answer that the table goes by. Where one view hides a
// name, that of another counts. It fails with worker.ErrLocal for a name that every
// block serves locally.
func (s *Stage) Lookup(ctx context.Context, name string, qtype uint16) (*dns.Msg, error) {
	ctx, cancel := context.WithTimeout(ctx, lookupTimeout)
	defer cancel()
	var first *dns.Msg
	firstErr := worker.ErrLocal
	for _, block := range s.blocks.Load().serving(name) {
		reply, err := s.ask(ctx, block.Screened, name, qtype)
		if err == nil && s.public(reply, name, qtype) {
			return reply, nil
		}
		if errors.Is(firstErr, worker.ErrLocal) {
			first, firstErr = reply, err
		}
	}
	return first, firstErr
}

// Check fails unless some block can resolve names outside, or none is meant to.
func (s *Stage) Check() (err error) {
	ctx, cancel := context.WithTimeout(context.Background(), checkTimeout)
	defer cancel()
	for _, block := range s.blocks.Load().serving("") {
		if block.Check != nil {
			err = block.Check(ctx)
		}
		if err == nil {
			break
		}
	}
	return err
}

// public reports whether a reply has records, and no address that a filter or an
// inside view would give.
func (s *Stage) public(reply *dns.Msg, name string, qtype uint16) bool {
	family, ok := familyOf(qtype)
	if !ok {
		return len(reply.Answer) > 0
	}
	addrs := table.ReadAnswer(reply, table.Key{Name: name, Family: family}).Addrs
	return len(addrs) > 0 && !slices.ContainsFunc(addrs, s.Internal)
}

// Internal reports whether an address is a special one or one of our own (rule 2).
func (s *Stage) Internal(addr netip.Addr) bool {
	return s.cfg.Policy.Special(addr) || s.Owns(addr) && !s.cfg.Policy.Allows(addr)
}

// ask makes every lookup of our own through the plugins. CoreDNS recovers from a
// plugin's panic only on the goroutine of a client's query, so here one is a failure.
func (s *Stage) ask(ctx context.Context, lookup worker.Lookup, name string, qtype uint16) (reply *dns.Msg, err error) {
	defer func() {
		cause := recover()
		if cause == nil {
			return
		}
		reply, err = nil, fmt.Errorf("a plugin panicked: %v", cause)
		if s.panicLog.Allow() {
			s.cfg.Warnf("The lookup of %q failed, since %v\n%s", name, err, debug.Stack())
		}
	}()
	reply, err = lookup(ctx, name, qtype)
	return s.native(reply), err
}
