package probe

import (
	"context"
	"net/netip"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/activedns/activedns/internal/clock"
	"github.com/activedns/activedns/internal/dnsname"
	"github.com/activedns/activedns/internal/shard"
	"github.com/activedns/activedns/internal/subnet"
)

const (
	// NarrowShare is the part of the whole rate that one network, or one
	// registered domain, may take. Any client can aim probes by publishing a name.
	NarrowShare = 0.2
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

	// The monitor paces these itself, and they never queue.
	Watch  // the checks that an address in use must have
	Sample // those in between
	Look   // what follows a miss or a bad sign
	classes
)

// classSockets bounds the probes in flight. A dead address holds a socket for seconds,
// and the watch must keep its pace while half of its addresses are.
var classSockets = [classes]int64{Routine: 256, Prompt: 64, Sweep: 128, Watch: 512, Sample: 128, Look: 256}

type classKey struct{}

// WithClass returns a context whose probes use that class instead of Routine.
func WithClass(ctx context.Context, class Class) context.Context {
	return context.WithValue(ctx, classKey{}, class)
}

// urgent puts a check ahead of all measuring.
func urgent(ctx context.Context) context.Context {
	if classOf(ctx) >= Sweep {
		return ctx
	}
	return WithClass(ctx, Watch)
}

func classOf(ctx context.Context) Class {
	class, _ := ctx.Value(classKey{}).(Class)
	return class
}

// limiter is one rate, with a queue for each class that waits in one.
type limiter struct {
	pacer  *clock.Pacer
	queues [Watch]*clock.Queue
}

func newLimiter(perSecond float64) *limiter {
	l := &limiter{pacer: clock.NewPacer(clock.System{}, perSecond)}
	for class := range l.queues {
		l.queues[class] = l.pacer.NewQueue()
	}
	return l
}

func (l *limiter) wait(ctx context.Context, class Class, n int) error {
	if class >= Watch {
		return l.pacer.WaitN(ctx, n)
	}
	return l.queues[class].WaitN(ctx, n)
}

// limits holds every limit on probing.
type limits struct {
	sockets  [classes]*semaphore.Weighted
	all      *limiter
	networks shard.Set[netip.Prefix, limiter]
	domains  shard.Set[string, limiter]
}

func newLimits(perSecond float64) *limits {
	narrow := func() *limiter { return newLimiter(perSecond * NarrowShare) }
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
			class = Watch
		}
		if err := l.wait(ctx, class, n); err != nil {
			done()
			return nil, err
		}
	}
	return done, nil
}

// resends is when the kernel sends a SYN again, within connectTimeout.
var resends = [...]time.Duration{time.Second, 2 * time.Second}

// charge counts such packets against the whole rate.
func (p *limits) charge(n int) { p.all.pacer.Charge(n) }
