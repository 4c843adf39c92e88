// Package cdnworld is a simulated internet of resolvers and CDNs, as one campus
// sees it. Each resolver has caches of its own kind, and each CDN maps in its own
// way. A measurement reaches it by Exchange and Connect; tests also read its truth.
package cdnworld

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"sync"
	"syscall"
	"time"

	"github.com/activedns/activedns/internal/clock"
	"github.com/activedns/activedns/internal/probe"
)

const (
	ms = time.Millisecond
	// silence is how long a caller waits for what never comes.
	silence = 2 * time.Second
	// loss is the share of queries, and of SYNs, that are lost.
	loss = 0.005
)

// Options vary the world.
type Options struct {
	Seed  uint64
	Clock clock.Clock
	// NoIPv6 leaves the campus with no route for it.
	NoIPv6 bool
	// NoAuthorities drops the campus's queries to all but the resolvers.
	NoAuthorities bool
	// Rerouted takes the campus's queries to a distant site of the resolver "metro".
	Rerouted bool
}

// World is safe for concurrent use.
type World struct {
	options   Options
	resolvers []*Resolver
	names     []string
	sites     map[string]*site // by each name in a site's chain

	mu     sync.Mutex
	dice   *rand.Rand
	edges  map[netip.Addr]edge
	cached map[entry]time.Time // when each was fetched
	served map[Question][]bool
}

type edge struct {
	rtt  time.Duration
	dead bool
}

// New builds a world.
func New(options Options) *World {
	w := &World{
		options: options, resolvers: resolvers(options.Rerouted), sites: map[string]*site{},
		dice:  rand.New(rand.NewPCG(options.Seed, 0)),
		edges: map[netip.Addr]edge{}, cached: map[entry]time.Time{}, served: map[Question][]bool{},
	}
	w.populate()
	return w
}

// Names returns a list of popular names, not all of which are on a CDN or exist.
func (w *World) Names() []string { return w.names }

// Resolvers returns the resolvers that the campus might use.
func (w *World) Resolvers() []*Resolver { return w.resolvers }

// Connect times a TCP handshake.
func (w *World) Connect(ctx context.Context, to netip.AddrPort) (time.Duration, error) {
	if w.options.NoIPv6 && to.Addr().Is6() {
		return 0, fmt.Errorf("%w: %w", probe.ErrUnsent, syscall.ENETUNREACH)
	}
	w.mu.Lock()
	edge, ok := w.edges[to.Addr()]
	took := w.jitter(edge.rtt)
	if w.dice.Float64() < loss {
		took += time.Second // RFC 6298 section 2.1
	}
	w.mu.Unlock()
	if !ok || edge.dead || to.Port() != 443 {
		return 0, w.after(ctx, silence, probe.ErrSilent)
	}
	return took, w.after(ctx, took, nil)
}

// jitter adds the time spent in queues.
func (w *World) jitter(rtt time.Duration) time.Duration {
	return rtt + time.Duration(w.dice.ExpFloat64()*float64(300*time.Microsecond+rtt/50))
}

// after returns result once d has passed. It ignores a deadline, which is in
// real time and would make a busy machine part of the world.
func (w *World) after(ctx context.Context, d time.Duration, result error) error {
	if err := w.options.Clock.Sleep(ctx, d); errors.Is(err, context.Canceled) {
		return err
	}
	return result
}
