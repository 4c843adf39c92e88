package monitor

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"time"

	"github.com/activedns/activedns/internal/clock"
	"github.com/activedns/activedns/internal/probe"
	"github.com/activedns/activedns/table"
)

const (
	// retryGap spaces the three tries, so that a server's restart is no eviction.
	// With their timeouts, they fit into ten seconds.
	retryGap = time.Second
	// retryPings is how many pings make up a second or third try.
	retryPings = 3
)

var errIntercepted = fmt.Errorf("%w: a proxy answers its handshakes", probe.ErrUnsent)

// check tries an address once, by ping if light is set, and looks into a miss. It
// returns how long that first probe took, or zero if it went unanswered.
func (m *Monitor) check(ctx context.Context, target Target, light bool) (table.Method, time.Duration) {
	sure, ok := m.method(target)
	if !ok || m.suspected(target.Addr) {
		return sure, 0
	}
	firstCtx := ctx
	if light {
		firstCtx = probe.WithClass(ctx, probe.Sweep)
	}
	// A lost ping says little of a web server, so the handshake follows at once.
	if light && sure != table.ICMP && target.Pings && !m.Faults(target.family()).ICMP {
		took, err := m.try(firstCtx, target, table.ICMP, 1)
		if err == nil {
			m.counts.checked(nil)
			return table.ICMP, took
		}
		if !errors.Is(err, probe.ErrUnsent) {
			defer m.test(ctx, target.family(), table.ICMP, time.Now().Add(-watchEvery))
		}
	}
	took, err := m.try(firstCtx, target, sure, 1)
	began := time.Now()
	if ctx.Err() != nil {
		return sure, 0
	}
	m.counts.checked(err)
	if !m.suspect(target.Addr) {
		return sure, took
	}
	defer m.acquit(target.Addr)
	if err != nil {
		m.cfg.Table.Withhold(target.Addr, target.Name)
	}
	if err == nil || clock.Sleep(ctx, retryGap) == nil && m.settle(probe.WithClass(ctx, probe.Look), target, sure, began) {
		m.cfg.Table.Release(target.Addr)
	}
	return sure, took
}

// method returns the probe that best tells whether an address works, of those
// that get through our own network.
func (m *Monitor) method(target Target) (table.Method, bool) {
	faults := m.Faults(target.family())
	canPing := target.Pings && !faults.ICMP
	switch {
	case canPing && (faults.TCP || target.Addr.Port() == 0):
		return table.ICMP, true
	case !faults.TCP:
		return table.TCP, true
	}
	return 0, false
}

// settle tries twice more, and evicts an address that misses both times. It
// reports whether the matter is closed. An address that no probe can be sent to
// is not evicted, but neither is it served.
func (m *Monitor) settle(ctx context.Context, target Target, method table.Method, missed time.Time) bool {
	if _, err := m.try(ctx, target, method, retryPings); err == nil {
		return true
	}
	// Our own network is tested between two misses. An outage then either fails
	// that test, or ends in time for the last try.
	if m.test(ctx, target.family(), method, missed) {
		return true
	}
	if clock.Sleep(ctx, retryGap) != nil {
		return false
	}
	switch _, err := m.try(ctx, target, method, retryPings); {
	case ctx.Err() != nil, errors.Is(err, probe.ErrUnsent):
		return false
	case err != nil:
		m.evict(target.Addr, err)
	}
	return true
}

// try returns the RTT of a probe. Where a proxy has answered the handshake, a ping
// must stand in for it.
func (m *Monitor) try(ctx context.Context, target Target, method table.Method, pings int) (time.Duration, error) {
	if method == table.ICMP {
		return m.cfg.Prober.CheckPing(ctx, target.aim(), pings)
	}
	handshake, err := m.cfg.Prober.CheckTCP(ctx, target.aim())
	if err != nil {
		return 0, err
	}
	if !probe.Intercepted(handshake, target.RTT) {
		return handshake, nil
	}
	if !target.Pings || m.Faults(target.family()).ICMP {
		m.cfg.Prober.NoteProxy(target.Addr.Addr())
		return 0, errIntercepted
	}
	rtt, err := m.cfg.Prober.CheckPing(ctx, target.aim(), max(pings, 2))
	if probe.Intercepted(handshake, rtt) {
		m.cfg.Prober.NoteProxy(target.Addr.Addr())
	}
	return rtt, err
}

// evict returns once the address is out of every record.
func (m *Monitor) evict(addr netip.AddrPort, cause error) {
	m.cfg.Prober.Forget(addr)
	for _, key := range m.cfg.Table.ProvenAt(addr.Addr()) {
		m.evictFrom(key, addr, cause)
	}
}

// evictFrom looks again, since the record may have changed since it was listed.
func (m *Monitor) evictFrom(key table.Key, addr netip.AddrPort, cause error) {
	m.cfg.Table.Update(key, func(r *table.Record) bool {
		c := r.Candidate(addr.Addr())
		if c == nil || c.Proof.State != table.Proven || r.Endpoint(c.Addr) != addr {
			return false
		}
		r.Evict(c, table.Unreachable, cause.Error(), m.cfg.Now())
		return true
	})
}

// suspect claims the right to withhold and release an address.
func (m *Monitor) suspect(addr netip.AddrPort) bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.suspects[addr] {
		return false
	}
	m.suspects[addr] = true
	return true
}

func (m *Monitor) suspected(addr netip.AddrPort) bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.suspects[addr]
}

func (m *Monitor) acquit(addr netip.AddrPort) {
	m.mu.Lock()
	defer m.mu.Unlock()
	delete(m.suspects, addr)
}
