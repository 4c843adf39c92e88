package monitor

import (
	"context"
	"net/netip"
	"time"

	"golang.org/x/time/rate"

	"github.com/activedns/activedns/table"
)

const (
	// sweepSpan is the part of the interval that a large sweep is spread over.
	sweepSpan = 0.8
	// A sweep takes between these parts of the probe rate. It goes past the middle
	// one only to finish within longSweep, so a short interval starves nothing.
	minSweepShare = 0.2
	midSweepShare = 0.4
	maxSweepShare = 0.9
	longSweep     = 10 * time.Minute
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

	needed := func(span time.Duration, share float64) float64 {
		return min(float64(len(targets))/(span.Seconds()*sweepSpan), m.cfg.Rate*share)
	}
	perSecond := max(m.cfg.Rate*minSweepShare, needed(m.cfg.Interval, midSweepShare), needed(max(m.cfg.Interval, longSweep), maxSweepShare))
	pace := rate.NewLimiter(rate.Limit(perSecond), 2) // the second makes up for a late timer
	checks := newPool()
	defer checks.wait()
	for _, target := range targets {
		if pace.Wait(ctx) != nil {
			return
		}
		checks.run(ctx, func() { m.check(ctx, target, true) })
	}
	checks.wait()
	if ctx.Err() == nil {
		m.counts.swept(time.Since(began))
	}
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
