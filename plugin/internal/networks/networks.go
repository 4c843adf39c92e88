// Package networks holds the networks that a server block serves.
package networks

import (
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/coredns/caddy"
)

// linkAge is how long a reading of the interfaces is used: addresses come and go.
const linkAge = 30 * time.Second

var sharedSpace = netip.MustParsePrefix("100.64.0.0/10") // RFC 6598

// List is the networks of one clients directive.
type List struct {
	written    []netip.Prefix
	local      bool
	now        func() time.Time
	interfaces func() ([]net.Addr, error)
	links      atomic.Pointer[links]
}

type links struct {
	read     time.Time
	networks []netip.Prefix
}

// New returns a list of the written networks and, if local is set, of loopback,
// private and on-link ones.
func New(written []netip.Prefix, local bool, now func() time.Time, interfaces func() ([]net.Addr, error)) *List {
	return &List{written: written, local: local, now: now, interfaces: interfaces}
}

type blockKey int

// Attach makes l the list of the server block being set up.
func (l *List) Attach(c *caddy.Controller) {
	c.Set(blockKey(c.ServerBlockIndex), l)
}

// Of returns the list of the server block being set up, or nil.
func Of(c *caddy.Controller) *List {
	l, _ := c.Get(blockKey(c.ServerBlockIndex)).(*List)
	return l
}

// Admits reports whether a client at addr may ask.
func (l *List) Admits(addr netip.Addr) bool {
	return slices.ContainsFunc(l.written, func(p netip.Prefix) bool { return p.Contains(addr) }) || l.isLocal(addr)
}

// Owns reports whether addr lies in a network of ours. A range wider than any
// one network has, such as 0.0.0.0/0, admits clients and says nothing of that.
func (l *List) Owns(addr netip.Addr) bool {
	return slices.ContainsFunc(l.written, func(p netip.Prefix) bool { return p.Bits() >= 8 && p.Contains(addr) }) ||
		l.isLocal(addr)
}

func (l *List) isLocal(addr netip.Addr) bool {
	if !l.local {
		return false
	}
	return addr.IsLoopback() || addr.IsPrivate() || addr.IsLinkLocalUnicast() || sharedSpace.Contains(addr) ||
		slices.ContainsFunc(l.onLink(), func(p netip.Prefix) bool { return p.Contains(addr) })
}

func (l *List) onLink() []netip.Prefix {
	now := l.now()
	if known := l.links.Load(); known != nil && now.Sub(known.read).Abs() < linkAge {
		return known.networks
	}
	fresh := &links{read: now}
	addrs, _ := l.interfaces() // with none, only the fixed ranges are local
	for _, addr := range addrs {
		if prefix, err := netip.ParsePrefix(addr.String()); err == nil && prefix.Bits() > 0 {
			fresh.networks = append(fresh.networks, prefix.Masked())
		}
	}
	l.links.Store(fresh)
	return fresh.networks
}

// String returns the arguments of the directive.
func (l *List) String() string {
	var words []string
	if l.local {
		words = append(words, "local")
	}
	for _, prefix := range l.written {
		words = append(words, prefix.String())
	}
	return strings.Join(words, " ")
}
