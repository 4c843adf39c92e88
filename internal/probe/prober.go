package probe

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"sync/atomic"
	"time"

	"github.com/maypok86/otter/v2"
	"golang.org/x/sync/singleflight"
)

const (
	// MinInterval spaces the pings of one score, so that they meet different queues.
	MinInterval = 50 * time.Millisecond
	// HTTPSPort is also the one timed for a name whose service is not known.
	HTTPSPort = 443
)

var (
	errBarred  = fmt.Errorf("%w: the address may not be probed", ErrUnsent)
	errProxied = fmt.Errorf("%w: a transparent proxy answers all handshakes", ErrUnsent)
)

// Config sets up a Prober.
type Config struct {
	Network   Network
	Rate      float64               // probes a second, all kinds together
	Admits    func(netip.Addr) bool // no probe goes to any other address
	ScoreLife time.Duration         // how long a score is shared between names
	Now       func() time.Time
}

// Target is an address, and the name on whose account it is probed. Its port is
// zero if the name's service is not known.
type Target struct {
	Addr netip.AddrPort
	Name string
}

// Prober sends probes within the limits. It is safe for concurrent use.
type Prober struct {
	cfg            Config
	limits         *limits
	interval       time.Duration
	scores         *otter.Cache[netip.AddrPort, measurement]
	flights        singleflight.Group
	proxy4, proxy6 proxyDetector
	proxied        proxiedAddrs
	strains        atomic.Uint64 // how often our own host has been seen busy

	pings, handshakes, heads counter
}

// New returns a Prober.
func New(cfg Config) *Prober {
	return &Prober{
		cfg:      cfg,
		limits:   newLimits(cfg.Rate),
		proxied:  proxiedAddrs{seen: map[netip.Addr]time.Time{}},
		interval: max(MinInterval, time.Duration(float64(time.Second)/(cfg.Rate*NarrowShare))),
		scores:   otter.Must(&otter.Options[netip.AddrPort, measurement]{MaximumSize: maxScores}),
	}
}

// Head asks an address for the site of req.
func (p *Prober) Head(ctx context.Context, req Request) (Reply, error) {
	done, err := p.admit(ctx, Target{Addr: req.Addr, Name: req.Name}, 1)
	if err != nil {
		return Reply{}, err
	}
	defer done()
	reply, err := p.cfg.Network.Head(ctx, req)
	p.heads.add(ctx, 1, 1, err)
	if errors.Is(err, ErrSilent) {
		p.limits.charge(len(resends))
	}
	if err == nil {
		p.noteHandshake(req.Addr, reply.Handshake)
	}
	return reply, err
}

// CheckPing sends count pings ahead of all measuring, and returns the least RTT.
func (p *Prober) CheckPing(ctx context.Context, target Target, count int) (time.Duration, error) {
	b, err := p.ping(urgent(ctx), target, count)
	if err != nil {
		return 0, err
	}
	if len(b.rtts) == 0 {
		return 0, ErrSilent
	}
	return slices.Min(b.rtts), nil
}

// CheckTCP times one handshake ahead of all measuring.
func (p *Prober) CheckTCP(ctx context.Context, target Target) (time.Duration, error) {
	return p.connect(urgent(ctx), target)
}

func (p *Prober) ping(ctx context.Context, target Target, count int) (burst, error) {
	// Pings that cannot be sent must not use up the rate.
	if sockets, ok := p.cfg.Network.(*Sockets); ok && sockets.PingMode(target.Addr.Addr().Is6()) == PingDenied {
		return burst{}, unsent(errMayNotPing)
	}
	done, err := p.admit(ctx, target, count)
	if err != nil {
		return burst{}, err
	}
	defer done()
	rtts, err := p.cfg.Network.Ping(ctx, target.Addr.Addr(), count, p.interval)
	p.pings.add(ctx, count, len(rtts), err)
	return burst{count, rtts}, err
}

func (p *Prober) connect(ctx context.Context, target Target) (time.Duration, error) {
	done, err := p.admit(ctx, target, 1)
	if err != nil {
		return 0, err
	}
	defer done()
	addr := target.Addr
	if addr.Port() == 0 {
		addr = netip.AddrPortFrom(addr.Addr(), HTTPSPort)
	}
	for _, after := range resends {
		defer time.AfterFunc(after, func() { p.limits.charge(1) }).Stop()
	}
	took, err := p.cfg.Network.Connect(ctx, addr)
	p.handshakes.add(ctx, 1, 1, err)
	if err == nil {
		p.noteHandshake(target.Addr, took)
	}
	return took, err
}

func (p *Prober) admit(ctx context.Context, target Target, n int) (done func(), err error) {
	if !p.cfg.Admits(target.Addr.Addr()) {
		return nil, errBarred
	}
	defer p.lag() // so that the meter runs while the probe does
	return p.limits.admit(ctx, target.Addr.Addr(), target.Name, n)
}
