package monitor

import (
	"context"
	"maps"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/activedns/activedns/internal/probe"
	"github.com/activedns/activedns/internal/subnet"
	"github.com/activedns/activedns/table"
)

const (
	// maxWitnesses is how many networks a test of our own network tries.
	maxWitnesses = 64
	// maxSearched bounds the records that are read to find them.
	maxSearched = 20_000
	// retestEvery is how soon the end of a fault is noticed.
	retestEvery = 10 * time.Second
)

// Faults says which probes of one family fail through a fault of our own
// network, or are answered by a transparent proxy.
type Faults struct {
	ICMP, TCP bool
	// Shortage is not zero while the probe rate is too low to watch all that is in
	// use. Only the records whose Watch is the same may be steered then.
	Shortage uint32 `json:",omitempty"`
}

// Any reports whether a kind of probe fails.
func (f Faults) Any() bool { return f.ICMP || f.TCP }

// Suspended reports whether nothing is left to watch addresses with.
func (f Faults) Suspended() bool { return f.ICMP && f.TCP }

type familyHealth struct {
	testing   chan struct{} // held during a test
	icmp, tcp methodHealth
}

type methodHealth struct {
	failing atomic.Bool
	proxied atomic.Bool
	tested  time.Time // when the last test began; guarded by testing
}

func (h *familyHealth) of(method table.Method) *methodHealth {
	if method == table.ICMP {
		return &h.icmp
	}
	return &h.tcp
}

// Faults reports what is wrong with our own network. It is cheap.
func (m *Monitor) Faults(family table.Family) Faults {
	h := &m.health[family]
	return Faults{ICMP: h.icmp.failing.Load(), TCP: h.tcp.failing.Load() || h.tcp.proxied.Load(), Shortage: m.shortage.Load()}
}

// BehindProxy lists the addresses for which something near has been answering
// handshakes, if there are enough of them to be sure.
func (m *Monitor) BehindProxy() []netip.Addr { return m.cfg.Prober.BehindProxy() }

// retest notices a proxy, and the end of any fault.
func (m *Monitor) retest(ctx context.Context) {
	for _, family := range []table.Family{table.IPv4, table.IPv6} {
		h := &m.health[family]
		h.tcp.proxied.Store(m.cfg.Prober.Proxied(family == table.IPv6))
		faults, now := m.Faults(family), time.Now()
		if faults.TCP {
			m.test(ctx, family, table.TCP, now)
		}
		if faults.ICMP {
			m.test(ctx, family, table.ICMP, now)
		}
	}
}

// test reports whether probes of one kind fail through our own fault. It probes
// addresses that are known to work, unless a test has begun since the given time.
func (m *Monitor) test(ctx context.Context, family table.Family, method table.Method, since time.Time) bool {
	h := &m.health[family]
	select {
	case h.testing <- struct{}{}:
		defer func() { <-h.testing }()
	case <-ctx.Done():
		return false
	}
	if h.of(method).tested.Before(since) {
		m.poll(ctx, family, method)
		if method == table.TCP && m.Faults(family).TCP && !h.icmp.failing.Load() {
			m.poll(ctx, family, table.ICMP)
		}
	}
	return h.of(method).failing.Load()
}

// poll finds a fault if most witnesses fail, and there are enough of them.
func (m *Monitor) poll(ctx context.Context, family table.Family, method table.Method) {
	h := m.health[family].of(method)
	h.tested = time.Now()
	quorum := probe.Quorum
	if method == table.ICMP && m.Faults(family).TCP {
		quorum = 0 // pings stand in for handshakes, so any doubt of them counts
	}
	witnesses := m.witnesses(family, method)
	if len(witnesses) < quorum {
		h.failing.Store(false)
		return
	}
	var passed atomic.Int64
	var probing sync.WaitGroup
	for _, witness := range witnesses {
		probing.Go(func() {
			if _, err := m.try(ctx, witness, method, 1); err == nil {
				passed.Add(1)
			}
		})
	}
	probing.Wait()
	if ctx.Err() != nil {
		return // the witnesses were not heard
	}
	h.failing.Store(passed.Load() == 0 || 2*int(passed.Load()) < len(witnesses))
}

// witnesses picks proven addresses at random, one for each network.
func (m *Monitor) witnesses(family table.Family, method table.Method) []Target {
	found := map[netip.Prefix]Target{}
	searched := 0
	for record := range m.cfg.Table.All() {
		if record.Family != family {
			continue
		}
		for _, target := range servable(record) {
			fit := method == table.ICMP && target.Pings || method == table.TCP && (target.Addr.Port() != 0 || !target.Pings)
			if fit && len(found) < maxWitnesses {
				found[subnet.Of(target.Addr.Addr())] = target
			}
		}
		searched++
		if searched == maxSearched || len(found) == maxWitnesses {
			break
		}
	}
	return slices.Collect(maps.Values(found))
}
