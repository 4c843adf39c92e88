package recursor

import (
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/activedns/activedns/recursor/dnssec"
	"github.com/activedns/activedns/recursor/internal/cache"
	"github.com/activedns/activedns/recursor/internal/names"
)

const (
	warnEvery      = time.Minute
	checkRootEvery = 5 * time.Second

	offline = "The internet cannot be reached: no root server answers. " +
		"Check that this host has a route out, and that UDP and TCP port 53 are open"
)

// health is what the operator should know.
type health struct {
	offline atomic.Bool

	mu                        sync.Mutex
	warned, checked, panicked time.Time
	announced                 bool // the log's last word is that the root is silent
}

// due reports true at most once in each interval, for the time in last.
func (h *health) due(last *time.Time, now time.Time, interval time.Duration) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	if !last.IsZero() && now.Sub(*last).Abs() < interval {
		return false
	}
	*last = now
	return true
}

func (h *health) mayReportPanic(now time.Time) bool { return h.due(&h.panicked, now, warnEvery) }

// announce records what the log is told, and returns what it was told before.
func (h *health) announce(offline bool) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	before := h.announced
	h.announced = offline
	return before
}

// zoneAsked follows the root's health. The root is seldom asked once the cache is
// warm, so it is checked when another zone suggests that things have changed.
func (r *Recursor) zoneAsked(zone string, heard, down bool) {
	h := &r.health
	switch {
	case zone != names.Root:
		if (down || heard && h.offline.Load()) && h.due(&h.checked, r.cfg.Now(), checkRootEvery) {
			go r.checkRoot()
		}
	case down:
		h.offline.Store(true)
		if h.due(&h.warned, r.cfg.Now(), warnEvery) {
			h.announce(true)
			r.cfg.Warn(offline)
		}
	case heard && h.offline.Swap(false) && h.announce(false):
		r.cfg.Warn("The root servers answer again")
	}
}

func (r *Recursor) checkRoot() {
	defer r.contain()
	_, _ = r.newTask(newBudget()).prime() // its outcome comes back through zoneAsked
}

// Problem returns a sentence for the operator, or "" when all is well.
func (r *Recursor) Problem() string {
	if r.health.offline.Load() {
		return offline + "."
	}
	for _, zone := range r.anchors.Zones() {
		tr := r.store.trusts.Get(cache.Key{Name: zone})
		if tr != nil && tr.verdict.Status == dnssec.Bogus && !tr.unreachable {
			return fmt.Sprintf("No name under %q can be validated: %s. Check this host's clock and the trust anchor.", zone, tr.verdict.Reason)
		}
	}
	return ""
}
