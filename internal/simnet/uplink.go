package simnet

import (
	"net/netip"
	"time"

	"github.com/activedns/activedns/internal/simnet/geo"
	"github.com/activedns/activedns/internal/subnet"
)

// Uplinks counts the campus's further ways out. Only package wire tells them apart.
const Uplinks = 3

type uplink struct {
	cut     bool
	detours map[netip.Addr]time.Duration
}

// Uplink returns the address from which packets take one of them.
func Uplink(i int) netip.Addr { return address(IPv4, campusBlock, 10+i) }

// SetDetour makes a host that much farther over an uplink.
func (w *World) SetDetour(i int, to netip.Addr, longer time.Duration) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.uplinks[i].detours == nil {
		w.uplinks[i].detours = map[netip.Addr]time.Duration{}
	}
	w.uplinks[i].detours[to] = longer
}

// SetCut takes an uplink down, or up again.
func (w *World) SetCut(i int, cut bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.uplinks[i].cut = cut
}

// IsCut reports whether what is sent from an address is lost.
func (w *World) IsCut(from netip.Addr) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.uplinkOf(from).cut
}

// Detour returns what a round trip from an address takes beyond Delay.
func (w *World) Detour(from, to netip.Addr) time.Duration {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.uplinkOf(from).detours[to]
}

func (w *World) uplinkOf(from netip.Addr) uplink {
	for i := range Uplinks {
		if Uplink(i) == from {
			return w.uplinks[i]
		}
	}
	return uplink{}
}

// RTTFrom is RTT as seen from another place, by as crooked a route. A host that belongs
// to no fleet is reached by way of the campus.
func (w *World) RTTFrom(from geo.Place, to netip.Addr) time.Duration {
	rtt := w.RTT(to)
	w.mu.Lock()
	defer w.mu.Unlock()
	place, known := w.places[subnet.Of(to)]
	if !known {
		return rtt + from.RTT()
	}
	const lastMile = 2 // milliseconds, so that a host in the same city is not at none
	return time.Duration(float64(rtt) * (from.To(place) + lastMile) / place.Away())
}
