package lane

import (
	"slices"
	"sync"
	"time"

	"github.com/coredns/coredns/core/dnsserver"
	"github.com/miekg/dns"
)

// drainWait is how long queries in the chain may hold up its end, as in CoreDNS.
const drainWait = 5 * time.Second

// instance is one run of a Corefile.
type instance struct {
	now    func() time.Time
	blocks []*Block

	// Guarded by registry.
	lanes    []*lane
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
// It does not say which blocks share the listener, so any that has a lane will do.
func (inst *instance) attach(server *dnsserver.Server, theirs int) dns.DecorateWriter {
	registry.Lock()
	defer registry.Unlock()
	if inst.released {
		return nil
	}
	registry.latest = inst
	if !slices.ContainsFunc(inst.blocks, func(b *Block) bool { return b.aside == "" && b.mayListenAt(server.Addr) }) {
		return nil
	}
	p := registry.byAddr[server.Addr]
	if p == nil || p.owner != inst {
		l := newLane(server, inst.now)
		if p != nil {
			p.handOver(l, theirs)
		} else if s, err := listen(l, theirs); err == nil {
			p = &post{sockets: s}
		} else {
			inst.failures = append(inst.failures, "its sockets cannot be opened: "+err.Error())
			return nil
		}
		p.owner, inst.lanes, registry.byAddr[server.Addr] = inst, append(inst.lanes, l), p
	}
	// This runs for each query that reaches CoreDNS's own socket after all.
	return func(w dns.Writer) dns.Writer {
		p.strayed()
		return w
	}
}

// release waits for the queries that are in this instance's chain, which CoreDNS
// knows nothing of, and closes the sockets that no later one has taken over.
func (inst *instance) release() error {
	registry.Lock()
	inst.released = true
	if registry.latest == inst {
		registry.latest = nil
	}
	var left []*post
	for addr, p := range registry.byAddr {
		if p.owner == inst {
			delete(registry.byAddr, addr)
			p.stopReading()
			left = append(left, p)
		}
	}
	registry.Unlock()

	busy := func(l *lane) bool { return l.busy.Load() > 0 }
	for began := time.Now(); slices.ContainsFunc(inst.lanes, busy) && time.Since(began) < drainWait; {
		time.Sleep(5 * time.Millisecond)
	}
	for _, p := range left {
		p.close()
	}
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
		} else if b.between != "" {
			aside = append(aside, "for answers that are not steered, it cannot reproduce the effect of "+b.between)
		}
	}
	slices.Sort(active)
	slices.Sort(aside)
	return active, slices.Compact(aside)
}
