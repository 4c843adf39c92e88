package probe

import (
	"context"
	"net/netip"

	"golang.org/x/sync/semaphore"

	"github.com/activedns/activedns/internal/clock"
	"github.com/activedns/activedns/internal/dnsname"
	"github.com/activedns/activedns/internal/shard"
	"github.com/activedns/activedns/internal/subnet"
)

const (
	// narrowShare is the part of the whole rate that one network, or one
	// registered domain, may take. Any client can aim probes by publishing a name.
	narrowShare = 0.2
	// narrowLimiters bounds the limiters of each kind. Networks or domains that
	// hash alike share one, which only makes it stricter.
	narrowLimiters = 4096
)

// Class is the kind of work that a probe is for. Each has sockets of its own and
// its own place in every queue, so that a long cycle holds up nothing else.
type Class uint8

// The classes.
const (
	Routine Class = iota // the cycle
	Prompt               // a name that clients are waiting for
	Sweep                // the first try of a sweep, which paces itself and queues only for a network or domain
	watch                // the monitor, which paces itself and never queues
	classes
)

// classSockets bounds the probes in flight.
var classSockets = [classes]int64{Routine: 256, Prompt: 64, Sweep: 128, watch: 256}

type classKey struct{}

// WithClass returns a context whose probes use that class instead of Routine.
func WithClass(ctx context.Context, class Class) context.Context {
	return context.WithValue(ctx, classKey{}, class)
}

// urgent puts a check ahead of all measuring.
func urgent(ctx context.Context) context.Context {
	if classOf(ctx) == Sweep {
		return ctx
	}
	return WithClass(ctx, watch)
}

func classOf(ctx context.Context) Class {
	class, _ := ctx.Value(classKey{}).(Class)
	return class
}

// limiter is one rate, with a queue for each class but the last.
type limiter struct {
	pacer  *clock.Pacer
	queues [watch]*clock.Queue
}

func newLimiter(perSecond float64) *limiter {
	l := &limiter{pacer: clock.NewPacer(clock.System{}, perSecond)}
	for class := range l.queues {
		l.queues[class] = l.pacer.NewQueue()
	}
	return l
}

func (l *limiter) wait(ctx context.Context, class Class, n int) error {
	if class == watch {
		return l.pacer.WaitN(ctx, n)
	}
	return l.queues[class].WaitN(ctx, n)
}

// limits holds every limit on probing.
type limits struct {
	sockets  [classes]*semaphore.Weighted
	all      *limiter
	networks shard.Set[netip.Prefix, *limiter]
	domains  shard.Set[string, *limiter]
}

func newLimits(perSecond float64) *limits {
	narrow := func() *limiter { return newLimiter(perSecond * narrowShare) }
	p := &limits{
		all:      newLimiter(perSecond),
		networks: shard.New[netip.Prefix](narrowLimiters, narrow),
		domains:  shard.New[string](narrowLimiters, narrow),
	}
	for class, n := range classSockets {
		p.sockets[class] = semaphore.NewWeighted(n)
	}
	return p
}

// admit waits until n probes of addr may go out on one socket. The caller gives
// the socket back with done.
func (p *limits) admit(ctx context.Context, addr netip.Addr, name string, n int) (done func(), err error) {
	class := classOf(ctx)
	sockets := p.sockets[class]
	if err := sockets.Acquire(ctx, 1); err != nil {
		return nil, err
	}
	done = func() { sockets.Release(1) }
	for _, l := range []*limiter{p.domains.Of(dnsname.Registered(name)), p.networks.Of(subnet.Of(addr)), p.all} {
		if l == p.all && class == Sweep {
			class = watch
		}
		if err := l.wait(ctx, class, n); err != nil {
			done()
			return nil, err
		}
	}
	return done, nil
}
