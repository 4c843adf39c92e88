// Package conns bounds the connections of clients. At a bound it makes room, so that
// those who hold connections open cannot keep others out.
package conns

import (
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

// candidates are compared when one must go. A client that holds a quarter of the
// connections is among them all but once in 10,000 times.
const candidates = 32

// Conn is a connection, as the pools that hold it see it.
type Conn struct {
	client netip.Addr
	end    func()
	busy   atomic.Int32
	active atomic.Pointer[time.Time]
}

// New returns a connection that is in no pool. Its end must not block.
func New(remote net.Addr, end func()) *Conn {
	c := &Conn{client: AddrOf(remote), end: end}
	c.active.Store(new(time.Now()))
	return c
}

// AddrOf returns the IP address of a peer, with no zone.
func AddrOf(remote net.Addr) netip.Addr {
	if addr, ok := remote.(interface{ AddrPort() netip.AddrPort }); ok {
		return addr.AddrPort().Addr().Unmap().WithZone("")
	}
	return netip.Addr{}
}

// Begin marks the start of a request.
func (c *Conn) Begin() { c.busy.Add(1) }

// Done marks its end.
func (c *Conn) Done() {
	c.active.Store(new(time.Now()))
	c.busy.Add(-1)
}

// Busy returns the requests in progress.
func (c *Conn) Busy() int { return int(c.busy.Load()) }

// Idle returns for how long there has been none.
func (c *Conn) Idle() time.Duration {
	if c.Busy() > 0 {
		return 0
	}
	return time.Since(*c.active.Load())
}

// End closes the connection.
func (c *Conn) End() { c.end() }

// Pool is a set of connections. Its zero value is empty.
type Pool struct {
	// Grace is how long after its last request a connection is safe from a client that
	// has as many as its own.
	Grace time.Duration

	mu       sync.Mutex // guards the rest; connections are ended outside it
	all      []*Conn
	place    map[*Conn]int
	byClient map[netip.Addr]int
}

// Add takes a connection in. At the limit it ends another: the idlest of the client with
// the most. It reports whether the pool was full, and whether c is in it.
func (p *Pool) Add(c *Conn, limit int) (full, added bool) {
	p.mu.Lock()
	var victim *Conn
	full = len(p.all) >= limit
	if full {
		victim = p.choose()
		if victim == nil || victim.Idle() < p.Grace && p.byClient[victim.client] <= p.byClient[c.client]+1 {
			p.mu.Unlock()
			return true, false
		}
		p.remove(victim)
	}
	if p.place == nil {
		p.place, p.byClient = map[*Conn]int{}, map[netip.Addr]int{}
	}
	p.place[c], p.all = len(p.all), append(p.all, c)
	p.byClient[c.client]++
	p.mu.Unlock()
	if victim != nil {
		victim.End()
	}
	return full, true
}

// Shed ends connections until the pool has no more than limit, and returns how many.
func (p *Pool) Shed(limit int) int {
	var victims []*Conn
	p.mu.Lock()
	for len(p.all) > max(limit, 0) {
		victims = append(victims, p.choose())
		p.remove(victims[len(victims)-1])
	}
	p.mu.Unlock()
	for _, victim := range victims {
		victim.End()
	}
	return len(victims)
}

func (p *Pool) choose() (victim *Conn) {
	for i := range min(candidates, len(p.all)) {
		c := p.all[i]
		if len(p.all) > candidates {
			c = p.all[rand.IntN(len(p.all))]
		}
		if victim == nil {
			victim = c
		}
		if more := p.byClient[c.client] - p.byClient[victim.client]; more > 0 || more == 0 && c.Idle() > victim.Idle() {
			victim = c
		}
	}
	return victim
}

// Remove does nothing for a connection that is not in the pool.
func (p *Pool) Remove(c *Conn) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.remove(c)
}

func (p *Pool) remove(c *Conn) {
	i, ok := p.place[c]
	if !ok {
		return
	}
	last := p.all[len(p.all)-1]
	p.all[i], p.place[last] = last, i
	p.all = slices.Delete(p.all, len(p.all)-1, len(p.all))
	delete(p.place, c)
	p.byClient[c.client]--
	if p.byClient[c.client] == 0 {
		delete(p.byClient, c.client)
	}
}

// Len returns the number of connections.
func (p *Pool) Len() int {
	p.mu.Lock()
	defer p.mu.Unlock()
	return len(p.all)
}
