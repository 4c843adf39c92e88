package listen

import (
	"math"
	"net"
	"sync"
	"sync/atomic"

	"golang.org/x/time/rate"

	"github.com/activedns/activedns/internal/conns"
	"github.com/activedns/activedns/internal/socket"
)

// These are shared by all listeners, as descriptors and memory are.
var (
	sockets      conns.Pool
	strangers    = conns.Pool{Grace: grace}
	newStrangers = rate.NewLimiter(strangerRate, 5*strangerRate)
	busy         atomic.Int32
	held         atomic.Int64
)

// client is one connection, on any transport.
type client struct {
	*conns.Conn
	listener *Listener
	held     atomic.Int64
	left     sync.Once
}

// admit returns nil if there is no room for a connection, which it has then ended.
func (l *Listener) admit(remote net.Addr, end func()) *client {
	c := &client{listener: l}
	c.Conn = conns.New(remote, func() {
		end()
		c.leave()
	})
	open[l.Scheme].Add(1)
	if !l.makeRoom(c.Conn, remote) || l.closing.Load() {
		c.End()
		return nil
	}
	return c
}

func (l *Listener) makeRoom(c *conns.Conn, remote net.Addr) bool {
	s := l.service.Load()
	if addr := conns.AddrOf(remote); !s.Admits(addr) && !s.Proxies.Has(addr) {
		full, added := true, false
		if newStrangers.Allow() {
			full, added = strangers.Add(c, min(maxStrangers, socket.MaxFiles()/16))
			l.others.Add(c, math.MaxInt)
		}
		if full {
			notClients.Inc()
		}
		return added
	}
	full, added := l.clients.Add(c, s.MaxConnections)
	if full {
		l.full(s)
	}
	if _, tcp := remote.(*net.TCPAddr); added && tcp {
		full, added = sockets.Add(c, maxSockets())
		if full {
			lackFiles(s.Warn, 1)
		}
	}
	return added
}

// leave is for a connection that has ended.
func (c *client) leave() {
	c.left.Do(func() { open[c.listener.Scheme].Add(-1) })
	for _, pool := range []*conns.Pool{&c.listener.clients, &c.listener.others, &sockets, &strangers} {
		pool.Remove(c.Conn)
	}
}

// begin reports whether the connection may have one more query in progress.
func (c *client) begin() bool {
	l, own, all := c.listener, c.Busy(), busy.Load()
	full := own >= maxOwn || own >= fairOwn && all >= maxBusy/2 || own > 0 && all >= maxBusy
	if full || l.MaxBusy > 0 && int(l.busy.Load()) >= l.MaxBusy || l.closing.Load() {
		return false
	}
	c.Begin()
	busy.Add(1)
	l.busy.Add(1)
	return true
}

func (c *client) done() {
	c.Done()
	busy.Add(-1)
	c.listener.busy.Add(-1)
}

// hold counts bytes until they are let go. It ends a connection that has too many, and
// reports whether this one goes on.
func (c *client) hold(n int) bool {
	before := c.held.Add(int64(n)) - int64(n)
	if held.Add(int64(n)) > MaxHeld && before > fairHeld {
		c.stalled()
		return false
	}
	return true
}

func (c *client) letGo(n int) {
	c.held.Add(-int64(n))
	held.Add(-int64(n))
}

// stalled ends the connection of a client that does not take its replies.
func (c *client) stalled() {
	c.left.Do(func() {
		open[c.listener.Scheme].Add(-1)
		notReading.Inc()
	})
	c.End()
}
