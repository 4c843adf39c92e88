package table

import (
	"maps"
	"net/netip"
	"slices"
)

// Withhold keeps an endpoint out of the answers for every name until it is
// released. It is for the seconds in which a miss is looked into, and is not stored.
func (t *Table) Withhold(endpoint netip.AddrPort) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if _, held := t.withheld[endpoint]; !held {
		t.withheld[endpoint] = struct{}{}
		t.epoch++
	}
}

// Release undoes Withhold.
func (t *Table) Release(endpoint netip.AddrPort) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if _, held := t.withheld[endpoint]; held {
		delete(t.withheld, endpoint)
		t.epoch++
	}
}

// Withholds reports whether an endpoint is withheld.
func (t *Table) Withholds(endpoint netip.AddrPort) bool {
	t.mu.RLock()
	defer t.mu.RUnlock()
	_, held := t.withheld[endpoint]
	return held
}

// Withheld returns the endpoints that are withheld.
func (t *Table) Withheld() []netip.AddrPort {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return slices.Collect(maps.Keys(t.withheld))
}
