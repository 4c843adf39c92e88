package steering

import (
	"context"
	"fmt"
	"net/netip"
	"runtime/debug"
	"slices"
	"strings"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/worker"
)

// lookupTimeout bounds a lookup of an owner's answer.
const lookupTimeout = 10 * time.Second

// Block is one server block of the Corefile.
type Block struct {
	Index int      // its place in the Corefile
	Zones []string // lower case with no final dot; the root is empty

	// The rest is nil for a block that has no activedns directive.

	// Owner asks the plugins after ours.
	Owner worker.Lookup
	// Screened asks local data first, and fails with worker.ErrLocal if that answers.
	Screened worker.Lookup
	// Owns reports whether an address lies in the networks of the block's clients.
	Owns func(netip.Addr) bool
}

// blocks is all of them, in their order.
type blocks []*Block

// primary returns the block whose answers for a name the table goes by: the
// first of those with the longest zone that has activedns. It may be nil.
func (all blocks) primary(name string) *Block {
	for zone := name; ; _, zone, _ = strings.Cut(zone, ".") {
		found := false
		for _, b := range all {
			if slices.Contains(b.Zones, zone) {
				found = true
				if b.Owner != nil {
					return b
				}
			}
		}
		if found || zone == "" {
			return nil
		}
	}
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

// Primary returns the block whose answers for a name the table goes by. It is nil
// for a name that is served locally.
func (s *Stage) Primary(name string) *Block { return s.blocks.Load().primary(name) }

// Owns reports whether an address lies in the networks of our clients.
func (s *Stage) Owns(addr netip.Addr) bool {
	return slices.ContainsFunc(*s.blocks.Load(), func(b *Block) bool { return b.Owns != nil && b.Owns(addr) })
}

// Lookup is the worker's way to an owner's answer. It fails with worker.ErrLocal
// for a name that is served locally.
func (s *Stage) Lookup(ctx context.Context, name string, qtype uint16) (*dns.Msg, error) {
	block := s.Primary(name)
	if block == nil {
		return nil, worker.ErrLocal
	}
	ctx, cancel := context.WithTimeout(ctx, lookupTimeout)
	defer cancel()
	return s.ask(ctx, block.Screened, name, qtype)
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
	return lookup(ctx, name, qtype)
}
