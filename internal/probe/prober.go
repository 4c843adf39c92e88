package probe

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/maypok86/otter/v2"
	"golang.org/x/sync/singleflight"
)

const (
	// Samples is the number of probes behind one score, as in the paper.
	Samples = 10
	// MinInterval spaces the pings of one score, so that they meet different queues.
	MinInterval = 50 * time.Millisecond
	// MaxSilence is how many handshakes may go unanswered before the first that is.
	MaxSilence = 2
	// retransmitted is the extra time of a handshake whose SYN was lost (RFC 6298 section 2.1).
	retransmitted = 900 * time.Millisecond
	// failureLife is how long a failed measurement is shared between names.
	failureLife = time.Minute
	maxScores   = 500_000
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

// Score is the result of measuring an address.
type Score struct {
	RTT  time.Duration // the least
	Loss uint8         // percent
	TCP  bool          // whether handshakes were timed in place of pings
}

type measurement struct {
	score Score
	err   error
	at    time.Time
}

// Prober sends probes within the limits. It is safe for concurrent use.
type Prober struct {
	cfg            Config
	limits         *limits
	interval       time.Duration
	scores         *otter.Cache[netip.AddrPort, measurement]
	flights        singleflight.Group
	proxy4, proxy6 proxyDetector

	pings, handshakes, heads counter
}

// New returns a Prober.
func New(cfg Config) *Prober {
	return &Prober{
		cfg:      cfg,
		limits:   newLimits(cfg.Rate),
		interval: max(MinInterval, time.Duration(float64(time.Second)/(cfg.Rate*narrowShare))),
		scores:   otter.Must(&otter.Options[netip.AddrPort, measurement]{MaximumSize: maxScores}),
	}
}

// Measure returns the score of an address, which names share: by ping, or by
// TCP handshakes where pings go unanswered or cannot be sent.
func (p *Prober) Measure(ctx context.Context, target Target) (Score, error) {
	shared, _, _ := p.flights.Do(target.Addr.String(), func() (any, error) {
		if m, ok := p.scores.GetIfPresent(target.Addr); ok && p.fresh(m) {
			return m, nil
		}
		m := measurement{at: p.cfg.Now()}
		m.score, m.err = p.measure(ctx, target)
		if ctx.Err() == nil && !errors.Is(m.err, ErrUnsent) {
			p.scores.Set(target.Addr, m)
		}
		return m, nil
	})
	m := shared.(measurement)
	return m.score, m.err
}

func (p *Prober) fresh(m measurement) bool {
	age := p.cfg.Now().Sub(m.at).Abs()
	return age < p.cfg.ScoreLife && (m.err == nil || age < failureLife)
}

// Forget drops the score of an address, so that the next Measure takes a new one.
func (p *Prober) Forget(addr netip.AddrPort) {
	p.scores.Invalidate(addr)
}

func (p *Prober) measure(ctx context.Context, target Target) (Score, error) {
	if rtts, _ := p.ping(ctx, target, Samples); len(rtts) > 0 {
		return Score{RTT: slices.Min(rtts), Loss: loss(len(rtts))}, nil
	}
	if p.Proxied(!target.Addr.Addr().Is4()) {
		return Score{}, errProxied
	}
	var times []time.Duration
	for sent := 1; sent <= Samples; sent++ {
		took, err := p.connect(ctx, target)
		switch {
		case err == nil:
			times = append(times, took)
		case !errors.Is(err, ErrSilent), len(times) == 0 && sent == MaxSilence:
			return Score{}, err
		}
	}
	least := slices.Min(times)
	clean := slices.DeleteFunc(times, func(took time.Duration) bool { return took > least+retransmitted })
	return Score{RTT: least, Loss: loss(len(clean)), TCP: true}, nil
}

func loss(answered int) uint8 {
	return uint8(100 * max(Samples-answered, 0) / Samples)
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
	if err == nil {
		p.noteHandshake(req.Addr, reply.Handshake)
	}
	return reply, err
}

// CheckPing sends count pings ahead of all measuring, and succeeds if one is answered.
func (p *Prober) CheckPing(ctx context.Context, target Target, count int) error {
	rtts, err := p.ping(urgent(ctx), target, count)
	if err == nil && len(rtts) == 0 {
		return ErrSilent
	}
	return err
}

// CheckTCP makes one handshake ahead of all measuring.
func (p *Prober) CheckTCP(ctx context.Context, target Target) error {
	_, err := p.connect(urgent(ctx), target)
	return err
}

// Proxied reports whether a transparent proxy answers the handshakes of a
// family. They then say nothing of their targets.
func (p *Prober) Proxied(ipv6 bool) bool {
	return p.proxy(ipv6).detected()
}

func (p *Prober) proxy(ipv6 bool) *proxyDetector {
	if ipv6 {
		return &p.proxy6
	}
	return &p.proxy4
}

func (p *Prober) noteHandshake(addr netip.AddrPort, took time.Duration) {
	// An address that pings show to be near is no sign of a proxy.
	if m, ok := p.scores.GetIfPresent(addr); ok && m.err == nil && !m.score.TCP && m.score.RTT < proxyTime {
		return
	}
	p.proxy(!addr.Addr().Is4()).note(addr.Addr(), took)
}

func (p *Prober) ping(ctx context.Context, target Target, count int) ([]time.Duration, error) {
	// Pings that cannot be sent must not use up the rate.
	if sockets, ok := p.cfg.Network.(*Sockets); ok && sockets.PingMode(target.Addr.Addr().Is6()) == PingDenied {
		return nil, unsent(errMayNotPing)
	}
	done, err := p.admit(ctx, target, count)
	if err != nil {
		return nil, err
	}
	defer done()
	rtts, err := p.cfg.Network.Ping(ctx, target.Addr.Addr(), count, p.interval)
	p.pings.add(ctx, count, len(rtts), err)
	return rtts, err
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
	return p.limits.admit(ctx, target.Addr.Addr(), target.Name, n)
}
