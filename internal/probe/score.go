package probe

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"
)

const (
	// Samples is the number of probes behind one score, as in the paper.
	Samples = 10
	// Thorough is the number that it takes to tell a lossy path from bad luck.
	Thorough = 4 * Samples
	// MaxSilence is how many handshakes may go unanswered before the first that is.
	MaxSilence = 2
	// maxConfirmations bounds the handshakes that may fail to confirm a ping.
	maxConfirmations = 4
	// A handshake confirms a ping if it is within minBand, or a tenth of it.
	minBand = time.Millisecond
	// retransmitted is the extra time of a handshake whose SYN was lost (RFC 6298 section 2.1).
	retransmitted = 900 * time.Millisecond
	// failureLife is how long a failed measurement is shared between names.
	failureLife = time.Minute
	// recent is how long a measurement is shared by those who want a new one.
	recent    = 9 * time.Second
	maxScores = 500_000
)

// Score is the result of measuring an address.
type Score struct {
	RTT  time.Duration // the least
	Loss uint8         // percent
	TCP  bool          // whether handshakes were timed in place of pings
	Busy bool          // whether our own host was, so that RTT, Loss or a failure may be its doing
}

type measurement struct {
	score  Score
	err    error
	at     time.Time
	probes int
}

// Measure returns the score of an address, which names share: by ping that a
// handshake confirms, or by handshakes where pings go unanswered or cannot be sent.
func (p *Prober) Measure(ctx context.Context, target Target) (Score, error) {
	return p.share(ctx, target, Samples, p.cfg.ScoreLife)
}

// Remeasure is Measure for a score of the last few seconds, from so many probes.
func (p *Prober) Remeasure(ctx context.Context, target Target, probes int) (Score, error) {
	return p.share(ctx, target, probes, min(recent, p.cfg.ScoreLife))
}

// Known returns what Measure would, if that takes no probe.
func (p *Prober) Known(addr netip.AddrPort) (Score, bool) {
	m, ok := p.scores.GetIfPresent(addr)
	return m.score, ok && m.err == nil && p.fresh(m, p.cfg.ScoreLife)
}

// Forget drops the score of an address, so that the next Measure takes a new one.
func (p *Prober) Forget(addr netip.AddrPort) {
	p.scores.Invalidate(addr)
}

func (p *Prober) share(ctx context.Context, target Target, probes int, life time.Duration) (Score, error) {
	// The monitor must not wait behind a flight that is queued with the cycle's.
	flight := fmt.Sprint(target.Addr, probes, life, classOf(ctx) == Look)
	shared, _, _ := p.flights.Do(flight, func() (any, error) {
		if m, ok := p.scores.GetIfPresent(target.Addr); ok && m.probes >= probes && p.fresh(m, life) {
			return m, nil
		}
		m, strained := measurement{probes: probes}, p.Strain()
		m.score, m.err = p.measure(ctx, target, probes)
		m.score.Busy = m.score.Busy || (m.score.Loss > 0 || TimedOut(m.err)) && strained()
		m.at = p.cfg.Now()
		if ctx.Err() == nil && !errors.Is(m.err, ErrUnsent) {
			p.scores.Set(target.Addr, m)
		}
		return m, nil
	})
	m := shared.(measurement)
	return m.score, m.err
}

func (p *Prober) fresh(m measurement, life time.Duration) bool {
	age := p.cfg.Now().Sub(m.at).Abs()
	return age < life && (m.err == nil || age < failureLife) && (!m.score.Busy || age < recent)
}

// burst is what some probes of one kind have shown.
type burst struct {
	sent int
	rtts []time.Duration // of those that were answered at the first attempt
}

// loss puts a single lost probe down to chance.
func (b burst) loss() uint8 {
	if lost := b.sent - len(b.rtts); lost > 1 {
		return uint8(100 * lost / b.sent)
	}
	return 0
}

// sample sends so many probes, and Thorough if one of those is lost. It stops
// at once if the first few all are.
func sample(probes int, send func() (burst, error)) (burst, error) {
	var all burst
	for all.sent < probes || len(all.rtts) < all.sent && all.sent < Thorough {
		b, err := send()
		if err != nil {
			return burst{}, err
		}
		all = burst{all.sent + b.sent, append(all.rtts, b.rtts...)}
		if len(all.rtts) == 0 {
			return burst{}, ErrSilent
		}
	}
	return all, nil
}

func (p *Prober) measure(ctx context.Context, target Target, probes int) (Score, error) {
	pings, err := sample(probes, func() (burst, error) { return p.ping(ctx, target, Samples) })
	if err == nil {
		rtt := slices.Min(pings.rtts)
		return p.confirm(ctx, target, Score{RTT: rtt, Loss: pings.loss(), Busy: p.busy(rtt)}), ctx.Err()
	}
	if p.Proxied(!target.Addr.Addr().Is4()) {
		return Score{}, errProxied
	}
	handshakes, err := sample(probes, func() (burst, error) { return p.connectOften(ctx, target) })
	if err != nil {
		return Score{}, err
	}
	rtt := slices.Min(handshakes.rtts)
	return Score{RTT: rtt, Loss: handshakes.loss(), TCP: true, Busy: p.busy(rtt)}, nil
}

func (p *Prober) busy(rtt time.Duration) bool { return p.Blur() > rtt/10 }

// confirm lets the greater of a ping and a handshake count. Something near may answer
// pings for a far server, and a proxy may answer handshakes.
func (p *Prober) confirm(ctx context.Context, target Target, ping Score) Score {
	if target.Addr.Port() == 0 {
		return ping
	}
	var times []time.Duration
	for range maxConfirmations {
		took, err := p.connect(ctx, target)
		if err != nil {
			return ping // it will fail its proof
		}
		if Intercepted(took, ping.RTT) && !ping.Busy {
			p.NoteProxy(target.Addr.Addr())
		}
		if took <= ping.RTT+max(minBand, ping.RTT/10) {
			return ping
		}
		times = append(times, took)
	}
	ping.RTT, ping.Busy = slices.Min(times), ping.Busy || p.busy(slices.Min(times))
	return ping
}

// connectOften makes Samples handshakes, one after the other.
func (p *Prober) connectOften(ctx context.Context, target Target) (burst, error) {
	var times []time.Duration
	for sent := 1; sent <= Samples; sent++ {
		took, err := p.connect(ctx, target)
		switch {
		case err == nil:
			times = append(times, took)
		case !errors.Is(err, ErrSilent), len(times) == 0 && sent == MaxSilence:
			return burst{}, err
		}
	}
	least := slices.Min(times)
	return burst{sent: Samples, rtts: slices.DeleteFunc(times, func(took time.Duration) bool { return Resent(took, least) })}, nil
}

// Resent reports whether a handshake with an address that is rtt away lost a SYN.
func Resent(took, rtt time.Duration) bool { return took > rtt+retransmitted }
