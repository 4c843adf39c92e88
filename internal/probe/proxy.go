package probe

import (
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
)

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
	d.latest = append(d.latest, handshake{network, took < proxyTime})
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
