package monitor

import (
	"context"
	"net/netip"
	"time"

	"golang.org/x/sync/errgroup"
	"golang.org/x/time/rate"

	"github.com/activedns/activedns/table"
)

const (
	// sweepSpan is the part of the interval that a large sweep is spread over.
	sweepSpan = 0.8
	// A sweep takes between these parts of what the watch leaves of the probe rate. It goes past the middle
	// one only to finish within longSweep, so a short interval starves nothing.
	minSweepShare = 0.2
	midSweepShare = 0.4
	maxSweepShare = 0.9
	longSweep     = 10 * time.Minute
	// maxChecks bounds its checks under way.
	maxChecks = 2048
)

// sweep drops what has expired, and pings every address that could be served.
func (m *Monitor) sweep(ctx context.Context) {
	began, withheld := time.Now(), m.cfg.Table.Withheld()
	targets := map[netip.AddrPort]Target{}
	for record := range m.cfg.Table.All() {
		if ctx.Err() != nil {
			return
		}
		if record.Expire(m.cfg.Now()) {
			m.cfg.Table.Update(record.Key, func(r *table.Record) bool { return r.Expire(m.cfg.Now()) })
		}
		for _, target := range servable(record) {
			targets[target.Addr] = target
		}
	}
	for addr := range withheld {
		if _, ok := targets[addr]; !ok {
			m.cfg.Table.Release(addr) // nothing serves it any more
		}
	}

	pace := rate.NewLimiter(m.sweepRate(len(targets)), 2) // the second makes up for a late timer
	m.noteSpan(time.Duration(float64(len(targets)) / float64(pace.Limit()) * float64(time.Second)))
	var checks errgroup.Group
	checks.SetLimit(maxChecks)
	for _, target := range targets {
		pace.SetLimit(m.sweepRate(len(targets)))
		if pace.Wait(ctx) != nil {
			break
		}
		checks.Go(func() error {
			m.check(ctx, target, true)
			return nil
		})
	}
	_ = checks.Wait()
	if ctx.Err() == nil {
		m.counts.swept(time.Since(began))
	}
}

// noteSpan hears how long a sweep will take. A short interval is only a wish.
func (m *Monitor) noteSpan(span time.Duration) {
	if span <= max(m.cfg.Interval, longSweep) {
		span = 0
	}
	m.slowSweep.Store(int64(span))
}

func (m *Monitor) sweepRate(targets int) rate.Limit {
	left := m.cfg.Rate * (1 - m.Coverage().share)
	needed := func(span time.Duration, share float64) float64 {
		return min(float64(targets)/(span.Seconds()*sweepSpan), left*share)
	}
	return rate.Limit(max(left*minSweepShare, needed(m.cfg.Interval, midSweepShare), needed(max(m.cfg.Interval, longSweep), maxSweepShare)))
}

func servable(record *table.Record) []Target {
	var targets []Target
	for i := range record.Candidates {
		if c := &record.Candidates[i]; record.Status == table.Ready && c.Proof.State == table.Proven {
			targets = append(targets, TargetOf(record, c))
		}
	}
	return targets
}
