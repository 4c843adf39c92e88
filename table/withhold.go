package table

import (
	"maps"
	"net/netip"
)

// Withhold keeps an endpoint, which serves that name among others, out of all
// answers until it is released. It is for the seconds in which a miss is looked
// into, and is not stored.
func (t *Table) Withhold(endpoint netip.AddrPort, name string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if _, held := t.withheld[endpoint]; !held {
		t.withheld[endpoint] = name
		t.epoch++
		t.stamps.all.Add(1)
	}
}

// Release undoes Withhold.
func (t *Table) Release(endpoint netip.AddrPort) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if _, held := t.withheld[endpoint]; held {
		delete(t.withheld, endpoint)
		t.epoch++
		t.stamps.all.Add(1)
	}
}

// WithholdOnly withholds these endpoints, and releases all others.
func (t *Table) WithholdOnly(endpoints map[netip.AddrPort]string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if !maps.Equal(t.withheld, endpoints) {
		clear(t.withheld)
		maps.Copy(t.withheld, endpoints)
		t.epoch++
		t.stamps.all.Add(1)
	}
}

// Withholds reports whether an endpoint is withheld.
func (t *Table) Withholds(endpoint netip.AddrPort) bool {
	t.mu.RLock()
	defer t.mu.RUnlock()
	_, held := t.withheld[endpoint]
	return held
}

// Withheld returns the endpoints that are withheld, each with a name that it serves.
func (t *Table) Withheld() map[netip.AddrPort]string {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return maps.Clone(t.withheld)
}
