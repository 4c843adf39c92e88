package lane

import (
	"slices"
	"sync"
	"time"

	"github.com/coredns/coredns/core/dnsserver"
	"github.com/miekg/dns"
)

// instance is one run of a Corefile.
type instance struct {
	now    func() time.Time
	blocks []*Block

	// Guarded by registry.
	released bool
	failures []string
}

// registry holds the sockets, which outlive an instance so that a reload loses no query.
var registry = struct {
	sync.Mutex
	latest *instance
	byAddr map[string]*post
}{byAddr: map[string]*post{}}

// post is the sockets at one address, and the instance that they serve.
type post struct {
	*sockets
	owner *instance
}

// attach is called for each of CoreDNS's own sockets, once all of them are open.
func (inst *instance) attach(server *dnsserver.Server, b *Block, theirs int) dns.DecorateWriter {
	registry.Lock()
	defer registry.Unlock()
	if inst.released {
		return nil
	}
	if registry.latest = inst; b.aside != "" {
		return nil
	}
	p := registry.byAddr[server.Addr]
	if p == nil {
		s, err := listen(newLane(server, inst.now), theirs)
		if err != nil {
			inst.failures = append(inst.failures, "its sockets cannot be opened: "+err.Error())
			return nil
		}
		p = &post{sockets: s, owner: inst}
		registry.byAddr[server.Addr] = p
	}
	if p.owner != inst {
		p.owner = inst
		p.handOver(newLane(server, inst.now), theirs)
	}
	// This runs for each query that reaches CoreDNS's own socket after all.
	return func(w dns.Writer) dns.Writer {
		p.strayed()
		return w
	}
}

// release closes the sockets that no later instance has taken over.
func (inst *instance) release() error {
	registry.Lock()
	inst.released = true
	if registry.latest == inst {
		registry.latest = nil
	}
	var drains []func()
	for addr, p := range registry.byAddr {
		if p.owner == inst {
			delete(registry.byAddr, addr)
			drains = append(drains, p.close)
		}
	}
	// The lock is held through this, so that no new sockets join a group that is changing.
	defer registry.Unlock()
	var closing sync.WaitGroup
	for _, drain := range drains {
		closing.Go(drain)
	}
	closing.Wait()
	return nil
}

// Status returns the addresses at which the lane answers, and the reasons for
// which it stands aside anywhere.
func Status() (active, aside []string) {
	registry.Lock()
	defer registry.Unlock()
	inst := registry.latest
	if inst == nil {
		return nil, []string{"no block that resolves has a UDP listener"}
	}
	for addr, p := range registry.byAddr {
		if p.owner == inst {
			active = append(active, addr)
		}
	}
	aside = slices.Clone(inst.failures)
	for _, b := range inst.blocks {
		if b.aside != "" {
			aside = append(aside, b.aside)
		} else if b.cached {
			aside = append(aside, "for answers that are not steered, it cannot reproduce the effect of cache")
		}
	}
	slices.Sort(active)
	slices.Sort(aside)
	return active, slices.Compact(aside)
}
