package probe

import (
	"maps"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/activedns/activedns/internal/subnet"
)

const (
	// Quorum is how many networks must show the same symptom for it to be ours.
	Quorum = 50
	// proxyTime is a handshake too quick to have left our own network.
	proxyTime = 2 * time.Millisecond
	// proxyWindow is how many of the latest networks are looked at.
	proxyWindow = 64
	// proxyNoise is how many of them may be slow all the same: the proxy and this
	// process are both sometimes busy.
	proxyNoise = 4

	// The addresses that a proxy was seen in front of are remembered for proxiedLife,
	// up to maxProxied. It takes minProxied of them to rule out chance.
	proxiedLife            = time.Hour
	minProxied, maxProxied = 3, 1000
)

// Local reports whether a handshake was too quick to have left our own network.
func Local(handshake time.Duration) bool { return handshake < proxyTime }

// Intercepted reports whether something near has answered a handshake with an
// address that is rtt away.
func Intercepted(handshake, rtt time.Duration) bool { return Local(handshake) && rtt > 2*proxyTime }

// Proxied reports whether a transparent proxy answers all handshakes of a
// family. They then say nothing of their targets.
func (p *Prober) Proxied(ipv6 bool) bool {
	return p.proxy(ipv6).detected()
}

func (p *Prober) proxy(ipv6 bool) *proxyDetector {
	if ipv6 {
		return &p.proxy6
	}
	return &p.proxy4
}

func (p *Prober) noteHandshake(addr netip.AddrPort, took time.Duration) {
	// An address that pings show to be near is no sign of a proxy.
	m, ok := p.scores.GetIfPresent(addr)
	near := ok && m.err == nil && !m.score.TCP && m.score.RTT < proxyTime
	if !near {
		p.proxy(!addr.Addr().Is4()).note(addr.Addr(), took)
	}
	if near || !Local(took) {
		p.proxied.mu.Lock()
		defer p.proxied.mu.Unlock()
		delete(p.proxied.seen, addr.Addr())
	}
}

// proxiedAddrs notices a proxy that stands before only some networks.
type proxiedAddrs struct {
	mu   sync.Mutex
	seen map[netip.Addr]time.Time
}

// NoteProxy hears that something near has answered a handshake for a far address.
func (p *Prober) NoteProxy(addr netip.Addr) {
	p.proxied.mu.Lock()
	defer p.proxied.mu.Unlock()
	if _, known := p.proxied.seen[addr]; known || len(p.proxied.seen) < maxProxied {
		p.proxied.seen[addr] = p.cfg.Now()
	}
}

// BehindProxy lists such addresses in order, if there are enough to be sure.
func (p *Prober) BehindProxy() []netip.Addr {
	p.proxied.mu.Lock()
	defer p.proxied.mu.Unlock()
	now := p.cfg.Now()
	maps.DeleteFunc(p.proxied.seen, func(_ netip.Addr, at time.Time) bool { return now.Sub(at).Abs() > proxiedLife })
	if len(p.proxied.seen) < minProxied {
		return nil
	}
	return slices.SortedFunc(maps.Keys(p.proxied.seen), netip.Addr.Compare)
}

// proxyDetector notices that something nearby answers handshakes for everyone.
type proxyDetector struct {
	mu     sync.Mutex
	latest []handshake // one for each network, the oldest first
}

type handshake struct {
	network netip.Prefix
	quick   bool
}

func (d *proxyDetector) note(addr netip.Addr, took time.Duration) {
	d.mu.Lock()
	defer d.mu.Unlock()
	network := subnet.Of(addr)
	d.latest = slices.DeleteFunc(d.latest, func(h handshake) bool { return h.network == network })
	if len(d.latest) == proxyWindow {
		d.latest = slices.Delete(d.latest, 0, 1)
	}
	d.latest = append(d.latest, handshake{network, Local(took)})
}

func (d *proxyDetector) detected() bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	quick := 0
	for _, h := range d.latest {
		if h.quick {
			quick++
		}
	}
	return quick >= Quorum && len(d.latest)-quick <= proxyNoise
}
