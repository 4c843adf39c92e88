package upstream

import (
	"net/netip"
	"sync/atomic"
	"time"
)

const (
	// lostToDoubt is how many queries in a row a family may lose, each while the other
	// family brought the reply, before its route is taken to lead nowhere.
	lostToDoubt = 3
	// retryFamilyEvery is how often a query that nobody waits for then tries it again.
	retryFamilyEvery = 30 * time.Second
)

// family is what is known of this host's way out over IPv4 or IPv6.
type family struct {
	lost  atomic.Int32
	tried atomic.Int64 // in Unix seconds
}

func (p *Pool) family(addr netip.Addr) *family {
	if addr.Is4() {
		return &p.ipv4
	}
	return &p.ipv6
}

// Unrouted reports whether the queries of this address's family get nowhere.
func (p *Pool) Unrouted(addr netip.Addr) bool { return p.family(addr).lost.Load() >= lostToDoubt }

// Lost notes a query that had no reply, while a server of the other family had one.
func (p *Pool) Lost(addr netip.Addr) { p.lose(addr, 1) }

func (p *Pool) lose(addr netip.Addr, queries int32) {
	if f := p.family(addr); f.lost.Load() < lostToDoubt {
		f.tried.Store(p.now().Unix())
		f.lost.Add(queries)
	}
}

func (p *Pool) reached(addr netip.Addr) {
	if f := p.family(addr); f.lost.Load() != 0 {
		f.lost.Store(0)
	}
}

// ClaimRetry reports true when an unrouted family is due to be tried again.
func (p *Pool) ClaimRetry(addr netip.Addr) bool {
	f, now := p.family(addr), p.now().Unix()
	last := f.tried.Load()
	return (time.Duration(now-last)*time.Second).Abs() >= retryFamilyEvery && f.tried.CompareAndSwap(last, now)
}
