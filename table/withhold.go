package table

import "net/netip"

// Withhold keeps an endpoint, which serves that name among others, out of all
// answers until it is released. It is for the seconds in which a miss is looked
// into, and is not stored.
func (t *Table) Withhold(endpoint netip.AddrPort, name string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if _, held := t.withheld.LoadOrStore(endpoint, name); !held {
		t.withheldChanged()
	}
}

// Release undoes Withhold.
func (t *Table) Release(endpoint netip.AddrPort) {
	if !t.Withholds(endpoint) {
		return
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if _, held := t.withheld.LoadAndDelete(endpoint); held {
		t.withheldChanged()
	}
}

// WithholdOnly withholds these endpoints, and releases all others.
func (t *Table) WithholdOnly(endpoints map[netip.AddrPort]string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	changed := false
	for endpoint, name := range endpoints {
		before, _ := t.withheld.Swap(endpoint, name)
		changed = changed || before != name
	}
	for endpoint := range t.withheld.Range {
		if _, stays := endpoints[endpoint.(netip.AddrPort)]; !stays {
			t.withheld.Delete(endpoint)
			changed = true
		}
	}
	if changed {
		t.withheldChanged()
	}
}

func (t *Table) withheldChanged() {
	t.epoch.Add(1)
	t.TouchAll()
}

// Withholds reports whether an endpoint is withheld. It takes no lock.
func (t *Table) Withholds(endpoint netip.AddrPort) bool {
	_, held := t.withheld.Load(endpoint)
	return held
}

// Withheld returns the endpoints that are withheld, each with a name that it serves.
func (t *Table) Withheld() map[netip.AddrPort]string {
	t.mu.RLock()
	defer t.mu.RUnlock()
	all := map[netip.AddrPort]string{}
	for endpoint, name := range t.withheld.Range {
		all[endpoint.(netip.AddrPort)] = name.(string)
	}
	return all
}
