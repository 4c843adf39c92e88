package monitor

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/activedns/activedns/internal/probe"
	"github.com/activedns/activedns/table"
)

const (
	// slowStreak is how many probes in a row must be slow for that to be a sign.
	slowStreak = 3
	// toleranceLife is how long a sign that came to nothing is put up with.
	toleranceLife = time.Hour
	// An address rests from one kind of closer look for lookRest. Where its loss
	// is no worse than the owner's, it rests for sharedLossRest.
	lookRest, sharedLossRest = 15 * time.Second, 2 * time.Minute
	// distrustLife is how long handshakes are sampled in place of pings that have misled.
	distrustLife = 10 * time.Minute
)

// signs is the recent probes of one address, beside its score.
type signs struct {
	mu        sync.Mutex
	rtt       time.Duration // the score's
	since     time.Time
	low, high time.Duration // the RTTs that have turned out to be no change
	slow      [2]streak     // of pings, and of handshakes

	restRTT, restLoss, distrustPings time.Time // until when
}

type streak struct {
	length int
	least  time.Duration
}

// far reports whether a change of RTT is more than the queues on a path explain.
func far(less, more time.Duration) bool { return more > less+less/2+5*time.Millisecond }

// see takes in an RTT. It returns the one that calls for a closer look, or zero.
func (s *signs) see(method table.Method, took, score time.Duration) time.Duration {
	s.mu.Lock()
	defer s.mu.Unlock()
	if score != s.rtt || time.Since(s.since) > toleranceLife {
		s.rtt, s.low, s.high, s.since, s.slow = score, score, score, time.Now(), [2]streak{}
	}
	run := &s.slow[0]
	if method == table.TCP {
		run = &s.slow[1]
	}
	switch {
	case !table.Beats(s.high, took):
		*run = streak{}
	case run.length == 0:
		*run = streak{1, took}
	default:
		*run = streak{run.length + 1, min(run.least, took)}
	}
	switch {
	case score == 0 || time.Now().Before(s.restRTT):
	case run.length >= slowStreak:
		return run.least
	case table.Beats(took, s.low):
		return took
	}
	return 0
}

// lookedAt notes a closer look at an RTT. If that was no change, it takes more to
// cause the next, but never so much that a real slowdown could hide behind it.
func (s *signs) lookedAt(rtt time.Duration, same bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.restRTT, s.slow = time.Now().Add(lookRest), [2]streak{}
	if same {
		s.low, s.high = min(s.low, rtt), max(s.high, min(rtt, s.rtt+s.rtt/2+5*time.Millisecond))
	}
}

// hold sets one of the times of s to so long from now.
func (s *signs) hold(until *time.Time, span time.Duration) {
	s.mu.Lock()
	defer s.mu.Unlock()
	*until = time.Now().Add(span)
}

func (s *signs) holds(until *time.Time) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return time.Now().Before(*until)
}

// attend makes the check of an address in use, and reads what its time says.
func (w *watcher) attend(ctx context.Context, p *patient, d *duty) {
	method, took := w.check(ctx, d.Target, false)
	p.checked.Store(new(time.Now()))
	// The next check is far off, so a streak is completed at once.
	for tries := 1; took > 0; tries++ {
		w.read(p, d, method, took)
		if tries == slowStreak || d.RTT == 0 || !far(d.RTT, took) || probe.Resent(took, d.RTT) && tries > 1 {
			return
		}
		took, _ = w.try(probe.WithClass(ctx, probe.Look), d.Target, method, 1)
	}
}

// sample sends one probe between two checks.
func (w *watcher) sample(ctx context.Context, p *patient, d *duty) {
	method, ok := w.method(d.Target)
	if d.Pings && !w.Faults(d.family()).ICMP && !p.signs.holds(&p.signs.distrustPings) {
		method = table.ICMP
	}
	if !ok || w.suspected(d.Addr) {
		return
	}
	switch took, err := w.try(probe.WithClass(ctx, probe.Sample), d.Target, method, 1); {
	case err == nil:
		w.read(p, d, method, took)
	case errors.Is(err, probe.ErrUnsent) && method == table.ICMP:
		p.signs.hold(&p.signs.distrustPings, distrustLife)
	case ctx.Err() == nil && !errors.Is(err, probe.ErrUnsent):
		w.suspectLoss(p, d, method)
	}
}

func (w *watcher) read(p *patient, d *duty, method table.Method, took time.Duration) {
	// A closer look at a delay that our own busy host explains would only make it busier.
	if rtt := p.signs.see(method, took, d.RTT); rtt > 0 && (rtt < d.RTT || rtt-d.RTT >= w.cfg.Prober.Blur()) {
		w.look(p, func(ctx context.Context) { p.signs.lookedAt(rtt, w.rescore(ctx, p, d)) })
	} else if method == table.TCP && probe.Resent(took, d.RTT) {
		w.suspectLoss(p, d, method)
	}
}

// suspectLoss hears of one lost packet.
func (w *watcher) suspectLoss(p *patient, d *duty, method table.Method) {
	if d.Role == Chosen && !p.looking.Load() && !p.signs.holds(&p.signs.restLoss) && w.lossLooks.Allow() {
		w.look(p, func(ctx context.Context) { w.weighLoss(ctx, p, d, method) })
	}
}

func (w *watcher) look(p *patient, closer func(context.Context)) {
	w.start(&p.looking, func() {
		if w.looks.Acquire(w.ctx, 1) == nil {
			defer w.looks.Release(1)
			closer(probe.WithClass(w.ctx, probe.Look))
		}
	})
}
