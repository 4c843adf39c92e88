// Package cdnworld is the world of measure cdn. Each resolver has caches of its
// own kind, and each CDN maps in its own way. A measurement reaches it by
// Exchange and Connect; tests also read its truth.
package cdnworld

import (
	"context"
	"fmt"
	"net/netip"
	"slices"
	"sync"
	"syscall"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/clock"
	"github.com/activedns/activedns/internal/dnsclient"
	"github.com/activedns/activedns/internal/probe"
	"github.com/activedns/activedns/internal/simnet"
	"github.com/activedns/activedns/internal/simnet/dice"
	"github.com/activedns/activedns/internal/simnet/geo"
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

// Resolver is one resolution service.
type Resolver struct {
	Label   string
	Servers []dnsclient.Server // one in each family

	number   int // of the public resolver of simnet that answers at both
	habits   simnet.Resolver
	leastTTL time.Duration
}

// World is safe for concurrent use.
type World struct {
	world     *simnet.World
	options   Options
	resolvers []*Resolver
	names     []string
	sites     map[string]*site // by their own names, and their CDNs' names for them

	mu   sync.Mutex
	hits map[Question][]bool
}

// New builds a world.
func New(options Options) *World {
	sleep := func(ctx context.Context, d time.Duration) error { return options.Clock.Sleep(ctx, min(d, silence)) }
	w := &World{
		world:   simnet.New(simnet.Options{Seed: options.Seed, Now: options.Clock.Now, Sleep: sleep, MissDelay: true}),
		options: options, sites: map[string]*site{}, hits: map[Question][]bool{},
	}
	for _, addr := range w.world.DNSHosts() {
		w.world.ChangeHost(addr, func(h *simnet.Host) { h.Jitter, h.Loss = jitter(h.RTT), loss })
	}
	w.addResolvers()
	w.populate(dice.Roll(options.Seed).Stream())
	return w
}

func (w *World) addResolvers() {
	metro := 0 // 12 ms away
	if w.options.Rerouted {
		metro = 1 // 30 ms
	}
	w.resolvers = []*Resolver{
		{Label: "campus", number: 6, leastTTL: 25 * time.Second},                                              // 4 ms
		{Label: "subnet", number: 9, habits: simnet.Resolver{Subnet: true, Caches: 6, Discount: time.Second}}, // 23 ms
		{Label: "metro", number: metro},
		{Label: "remote", number: 14, habits: simnet.Resolver{Caches: 2}}, // 58 ms
		{Label: "barred", number: simnet.DeadResolver},
	}
	w.world.Kill(w.world.Resolvers()[simnet.DeadResolver].Addr.Addr())
	for i, r := range w.resolvers {
		r.Servers = []dnsclient.Server{dnsclient.At(geo.Benchmarks.IPv4(1 + i)), dnsclient.At(geo.Benchmarks.IPv6(1 + i))}
		r.habits.Answered = func(name string, qtype uint16, hit bool) { w.noteAnswer(r, name, qtype, hit) }
		w.world.ChangeResolver(r.number, func(habits *simnet.Resolver) { *habits = r.habits })
	}
}

// jitter is the most time that a round trip spends in queues.
func jitter(rtt time.Duration) time.Duration { return ms + rtt/16 }

// Names returns a list of popular names, not all of which are on a CDN or exist.
func (w *World) Names() []string { return w.names }

// Resolvers returns the resolvers that the campus might use.
func (w *World) Resolvers() []*Resolver { return w.resolvers }

// Exchange answers a query. Silence is context.DeadlineExceeded.
func (w *World) Exchange(ctx context.Context, server dnsclient.Server, query *dns.Msg) (*dns.Msg, error) {
	if w.options.NoIPv6 && server.Addr.Addr().Is6() {
		return nil, fmt.Errorf("%w: %w", dnsclient.ErrUnsent, syscall.ENETUNREACH)
	}
	if i := slices.IndexFunc(w.resolvers, func(r *Resolver) bool { return slices.Contains(r.Servers, server) }); i >= 0 {
		server = w.world.Resolvers()[w.resolvers[i].number]
	} else if w.options.NoAuthorities {
		server = dnsclient.Server{}
	}
	return w.world.Exchange(ctx, server, query)
}

// Connect times a TCP handshake.
func (w *World) Connect(ctx context.Context, to netip.AddrPort) (time.Duration, error) {
	if w.options.NoIPv6 && to.Addr().Is6() {
		return 0, fmt.Errorf("%w: %w", probe.ErrUnsent, syscall.ENETUNREACH)
	}
	return w.world.Connect(ctx, to)
}
