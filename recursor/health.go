package recursor

import (
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/campus"
	"github.com/activedns/activedns/recursor/dnssec"
	"github.com/activedns/activedns/recursor/internal/cache"
	"github.com/activedns/activedns/recursor/internal/names"
	"github.com/activedns/activedns/recursor/internal/scrub"
)

const (
	warnEvery      = time.Minute
	checkRootEvery = 5 * time.Second

	offline = "The internet cannot be reached: no root server answers. " +
		"Check that this host has a route out, and that UDP and TCP port 53 are open"
)

// health is what the operator should know.
type health struct {
	offline   atomic.Bool
	announced atomic.Bool  // the log's last word is that the root is silent
	heard     atomic.Int64 // when any server last answered, in Unix seconds

	warned, checked, panicked, distrusted throttle
}

// throttle holds when something was last done.
type throttle struct{ last atomic.Pointer[time.Time] }

// due reports true at most once in each interval.
func (t *throttle) due(now time.Time, interval time.Duration) bool {
	last := t.last.Load()
	return (last == nil || now.Sub(*last).Abs() >= interval) && t.last.CompareAndSwap(last, new(now))
}

// zoneAsked follows the root's health. The root is seldom asked once the cache is
// warm, so it is checked when the other zones suggest that things have changed.
func (r *Recursor) zoneAsked(zone string, answered, down bool) {
	h, now := &r.health, r.cfg.Now()
	if answered && h.heard.Load() != now.Unix() { // a store would take the cache line from the other cores
		h.heard.Store(now.Unix())
	}
	switch {
	case zone != names.Root:
		if down && now.Unix()-h.heard.Load() > 1 || answered && h.offline.Load() {
			r.checkRoot()
		}
	case down:
		h.offline.Store(true)
		if h.warned.due(now, warnEvery) {
			h.announced.Store(true)
			r.cfg.Warn(offline)
		}
	case answered && h.offline.Swap(false) && h.announced.Swap(false):
		r.cfg.Warn("The root servers answer again")
	}
}

// checkRoot primes in the background. The outcome comes back through zoneAsked.
func (r *Recursor) checkRoot() {
	if z := r.routes[names.Root]; (z == nil || z.Kind != campus.Stub) && r.health.checked.due(r.cfg.Now(), checkRootEvery) {
		go func() {
			defer r.contain()
			_, _ = r.newTask(newBudget()).prime()
		}()
	}
}

// Check asks the root, or the forwarders that stand for it, past the cache. It says why
// no name outside could be resolved now, or returns nil.
func (r *Recursor) Check() error {
	var fault *failure
	t := r.newTask(newBudget())
	if z := r.routes[names.Root]; z != nil && z.copy != nil { // our own copy shows no way out
		_, fault = t.prime()
	} else {
		fault = t.walk(cache.Key{Name: names.Root, Type: dns.TypeSOA}, func(*scrub.Reply, string) bool { return true }, nil)
	}
	if fault != nil && !t.budget.shed.Load() {
		return errors.New(fault.reason)
	}
	if r.anchorFor(names.Root) != "" {
		if tr := t.trust(names.Root); tr.verdict.Status == dnssec.Bogus && !tr.unreachable {
			return errors.New(r.distrust(names.Root, tr.verdict))
		}
	}
	return nil
}

// anchorFailed tells the operator, since no client can put it right.
func (r *Recursor) anchorFailed(zone string, verdict dnssec.Verdict) {
	if r.health.distrusted.due(r.cfg.Now(), warnEvery) {
		r.cfg.Warn(r.distrust(zone, verdict))
	}
}

func (r *Recursor) distrust(zone string, verdict dnssec.Verdict) string {
	text := fmt.Sprintf("No name under %q can be validated: %s. Check this host's clock and the trust anchor", zone, verdict.Reason)
	if r.routeTo(zone).forwards() {
		text += ", and that the forwarders pass signatures on"
	}
	return text
}

// Problem returns a sentence for the operator, or "" when all is well. Those of
// single zones are in Zones.
func (r *Recursor) Problem() string {
	if r.health.offline.Load() {
		r.checkRoot() // or an idle recursor would never learn better
		return offline + "."
	}
	for _, zone := range r.anchors.Zones() {
		tr := r.store.trusts.Get(cache.Key{Name: zone})
		if tr != nil && tr.verdict.Status == dnssec.Bogus && !tr.unreachable {
			return r.distrust(zone, tr.verdict) + "."
		}
	}
	return ""
}
