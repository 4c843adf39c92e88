package bench

import (
	"context"
	"errors"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/activedns/activedns/internal/clock"
	"github.com/activedns/activedns/internal/probe"
)

const (
	// probesPerQuery ties the pace of probes to that of queries: 500 a second at
	// the default, as in the server.
	probesPerQuery = 25
	handshakes     = 5
	httpPort       = 80
)

// A method is how an RTT was taken.
type method string

const (
	byPing      method = "ping"
	byHandshake method = "tcp"
	byRefusal   method = "tcp_refused"
)

// A path is the least RTT to an address.
type path struct {
	rtt    time.Duration
	method method
}

// A meter measures each address once, so that resolvers which agree get the
// same figure. It holds two addresses at most for each name and resolver.
type meter struct {
	network probe.Network
	admits  func(netip.Addr) bool
	clock   clock.Clock
	pace    *clock.Pacer

	mu    sync.Mutex
	paths map[netip.Addr]*reading
}

func newMeter(cfg Config) *meter {
	return &meter{
		network: cfg.Probes, admits: cfg.Admits, clock: cfg.Clock,
		pace: clock.NewPacer(cfg.Clock, cfg.Rate*probesPerQuery), paths: map[netip.Addr]*reading{},
	}
}

type reading struct {
	done chan struct{}
	path path
	lack lack
}

func (m *meter) path(ctx context.Context, addr netip.Addr) (path, lack) {
	m.mu.Lock()
	r, begun := m.paths[addr]
	if !begun {
		r = &reading{done: make(chan struct{})}
		m.paths[addr] = r
	}
	m.mu.Unlock()
	if !begun {
		r.path, r.lack = m.measure(ctx, addr)
		close(r.done)
	}
	<-r.done
	return r.path, r.lack
}

// measure takes a refusal last, since a firewall on the way may have sent it.
func (m *meter) measure(ctx context.Context, addr netip.Addr) (path, lack) {
	if !m.admits(addr) {
		return path{}, notAllowed
	}
	for range probe.Samples {
		_ = m.pace.Wait(ctx) // Ping then fails too
	}
	if rtts, _ := m.network.Ping(ctx, addr, probe.Samples, probe.MinInterval); len(rtts) > 0 {
		return path{slices.Min(rtts), byPing}, ""
	}
	var refusal path
	why := silentAddress
	for _, port := range []uint16{probe.HTTPSPort, httpPort} {
		switch p, err := m.connect(ctx, netip.AddrPortFrom(addr, port)); {
		case p.method == byHandshake:
			return p, ""
		case p.method == byRefusal:
			refusal, why = p, ""
		case errors.Is(err, probe.ErrUnsent) && why != "":
			why = unsentProbe
		}
	}
	return refusal, why
}

// connect returns the least time in which a port accepts or refuses, or else the
// last error.
func (m *meter) connect(ctx context.Context, to netip.AddrPort) (least path, err error) {
	for sent := 0; sent < handshakes && (least.method != "" || sent < probe.MaxSilence); sent++ {
		if err := m.pace.Wait(ctx); err != nil {
			return path{}, err
		}
		began, p := m.clock.Now(), path{method: byHandshake}
		p.rtt, err = m.network.Connect(ctx, to)
		if errors.Is(err, probe.ErrRefused) {
			p = path{m.clock.Now().Sub(began), byRefusal}
		} else if err != nil {
			continue
		}
		if least.method == "" || p.rtt < least.rtt {
			least = p
		}
	}
	return least, err
}
