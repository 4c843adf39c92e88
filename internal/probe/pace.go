package probe

import (
	"context"
	"hash/maphash"
	"net/netip"
	"time"

	"golang.org/x/net/publicsuffix"
	"golang.org/x/time/rate"
)

const (
	// narrowShare is the part of the whole rate that one network, or one
	// registered domain, may take. Any client can aim probes by publishing a name.
	narrowShare = 0.2
	// narrowLimiters bounds the limiters of each kind. Networks or domains that
	// hash alike share one, which only makes it stricter.
	narrowLimiters = 4096
)

// Lane is the kind of work that a probe is for. Each has sockets of its own and
// its own place in every queue, so that a long cycle holds up nothing else.
type Lane uint8

// The lanes.
const (
	Routine Lane = iota // the cycle
	Prompt              // a name that clients are waiting for
	Sweep               // the first try of a sweep, which paces itself and queues only for a network or domain
	watch               // the monitor, which paces itself and never queues
	lanes
)

// laneSockets bounds the probes in flight.
var laneSockets = [lanes]int{Routine: 256, Prompt: 64, Sweep: 128, watch: 256}

type laneKey struct{}

// InLane returns a context whose probes use that lane instead of Routine.
func InLane(ctx context.Context, lane Lane) context.Context {
	return context.WithValue(ctx, laneKey{}, lane)
}

// urgent puts a check ahead of all measuring.
func urgent(ctx context.Context) context.Context {
	if laneOf(ctx) == Sweep {
		return ctx
	}
	return InLane(ctx, watch)
}

func laneOf(ctx context.Context) Lane {
	lane, _ := ctx.Value(laneKey{}).(Lane)
	return lane
}

// Prefix returns the /24 or /48 of an address.
func Prefix(addr netip.Addr) netip.Prefix {
	bits := 48
	if addr.Is4() {
		bits = 24
	}
	return netip.PrefixFrom(addr, bits).Masked()
}

// limiter spaces probes evenly. A lane books its next turn only when its last
// has come, so the booked time ahead of any newcomer stays short.
type limiter struct {
	*rate.Limiter
	turn [watch]chan struct{}
}

func newLimiter(perSecond float64) *limiter {
	l := &limiter{Limiter: rate.NewLimiter(rate.Limit(perSecond), 1)}
	for lane := range l.turn {
		l.turn[lane] = make(chan struct{}, 1)
	}
	return l
}

// wait returns at the first of n turns. The caller spreads its probes over the rest.
func (l *limiter) wait(ctx context.Context, lane Lane, n int) error {
	if lane != watch {
		if err := acquire(ctx, l.turn[lane]); err != nil {
			return err
		}
		defer func() { <-l.turn[lane] }()
	}
	first := l.Reserve()
	for range n - 1 {
		l.Reserve()
	}
	delay := first.Delay()
	if delay <= 0 {
		return nil
	}
	select {
	case <-time.After(delay):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func acquire(ctx context.Context, slots chan struct{}) error {
	select {
	case slots <- struct{}{}:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// pacer holds every limit on probing.
type pacer struct {
	sockets           [lanes]chan struct{}
	all               *limiter
	networks, domains [narrowLimiters]*limiter
	seed              maphash.Seed
}

func newPacer(perSecond float64) *pacer {
	p := &pacer{all: newLimiter(perSecond), seed: maphash.MakeSeed()}
	for lane, n := range laneSockets {
		p.sockets[lane] = make(chan struct{}, n)
	}
	for i := range narrowLimiters {
		p.networks[i], p.domains[i] = newLimiter(perSecond*narrowShare), newLimiter(perSecond*narrowShare)
	}
	return p
}

// admit waits until n probes of addr may go out on one socket. The caller gives
// the socket back with done.
func (p *pacer) admit(ctx context.Context, addr netip.Addr, name string, n int) (done func(), err error) {
	lane := laneOf(ctx)
	if err := acquire(ctx, p.sockets[lane]); err != nil {
		return nil, err
	}
	sockets := p.sockets[lane]
	done = func() { <-sockets }
	if domain, err := publicsuffix.EffectiveTLDPlusOne(name); err == nil {
		name = domain
	}
	for _, l := range []*limiter{
		p.domains[maphash.String(p.seed, name)%narrowLimiters],
		p.networks[maphash.Comparable(p.seed, Prefix(addr))%narrowLimiters],
		p.all,
	} {
		if l == p.all && lane == Sweep {
			lane = watch
		}
		if err := l.wait(ctx, lane, n); err != nil {
			done()
			return nil, err
		}
	}
	return done, nil
}
