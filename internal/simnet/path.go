package simnet

import (
	"net/netip"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/simnet/dice"
)

// lanRTT is the round trip within the campus.
const lanRTT = 400 * time.Microsecond

// Packet is a kind of packet that leaves the campus.
type Packet uint8

// The kinds of packet.
const (
	Echo     Packet = iota // an ICMP echo request
	Datagram               // UDP
	Opening                // TCP: the SYN
	Segment                // TCP: any other
)

// Fate is what becomes of a packet.
type Fate uint8

// The fates.
const (
	Delivered Fate = iota
	Refused        // the port is closed
	Lost           // by chance; another may get through
	Ignored        // as every other will be
)

// Send decides the fate of one packet, and counts it. Package wire is built on it.
func (w *World) Send(packet Packet, to netip.AddrPort) Fate {
	w.mu.Lock()
	defer w.mu.Unlock()
	switch packet {
	case Echo:
		w.probesTo(to.Addr()).Pings++
	case Opening:
		w.probesTo(to.Addr()).Connections++
	}
	h := w.hosts[to.Addr()]
	switch {
	case w.proxied(packet, to):
		return Delivered
	case !w.reaches(packet, h), packet == Echo && h.DropsICMP:
		return Ignored
	case h.Loss > 0 && w.roll(h).Chance(h.Loss):
		return Lost
	case packet == Datagram && (to.Port() != 53 || h.port(53) != Open):
		return Ignored
	case packet == Opening || packet == Segment:
		return [...]Fate{Open: Delivered, Closed: Refused, Filtered: Ignored}[h.port(to.Port())]
	}
	return Delivered
}

// Delay draws the round trip of one packet. Package wire is built on it.
func (w *World) Delay(packet Packet, to netip.AddrPort) time.Duration {
	w.mu.Lock()
	defer w.mu.Unlock()
	h := w.hosts[to.Addr()]
	if h == nil || packet == Opening && w.proxied(packet, to) {
		return lanRTT
	}
	if packet == Echo && h.PingRTT > 0 {
		return h.PingRTT
	}
	// Most packets meet short queues, and a few meet long ones.
	queue := w.roll(h).Fraction()
	return h.RTT + time.Duration(queue*queue*float64(h.Jitter))
}

// Fetch returns the reply of the web server at addr to a connection that has
// been accepted. If there is none, a proxy accepted it. Package wire is built
// on it.
func (w *World) Fetch(addr netip.AddrPort, name string) (page Page, ok bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	h := w.hosts[addr.Addr()]
	if !w.reaches(Segment, h) || h.port(addr.Port()) != Open {
		return Page{}, false
	}
	page, _ = w.page(h, dns.CanonicalName(name))
	return page, true
}

// NoteRequest counts an HTTP request, and returns how long the host works on it.
// Package wire is built on it.
func (w *World) NoteRequest(addr netip.Addr) time.Duration {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.probesTo(addr).Requests++
	if h := w.hosts[addr]; h != nil {
		return h.FirstByte
	}
	return 0
}

// DNSHosts returns the address of every name server and resolver.
func (w *World) DNSHosts() []netip.Addr {
	w.mu.Lock()
	defer w.mu.Unlock()
	var addrs []netip.Addr
	for addr, h := range w.hosts {
		if h.operator != nil || h.resolver != nil {
			addrs = append(addrs, addr)
		}
	}
	return addrs
}

func (w *World) roll(h *host) dice.Roll {
	h.trips++
	return w.seed.At(h.Addr).And(h.trips)
}

func (w *World) proxied(packet Packet, to netip.AddrPort) bool {
	h := w.hosts[to.Addr()]
	return (w.faults&Proxy != 0 || h != nil && h.Proxied) && (packet == Opening || packet == Segment) && (to.Port() == 80 || to.Port() == 443)
}

func (w *World) reaches(packet Packet, h *host) bool {
	if h == nil || h.Down {
		return false
	}
	stops := NoUplink | [...]Fault{Echo: NoICMP, Opening: NoTCP, Segment: NoTCP}[packet]
	if h.Family == IPv6 {
		stops |= NoIPv6
	}
	return w.faults&stops == 0 || h.resolver == w.forwarder
}
