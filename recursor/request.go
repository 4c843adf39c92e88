package recursor

import (
	"context"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/recursor/dnssec"
	"github.com/activedns/activedns/recursor/internal/cache"
	"github.com/activedns/activedns/recursor/internal/local"
	"github.com/activedns/activedns/recursor/internal/scrub"
)

// staleAfter is how long a client waits for fresh data when there is stale data to
// give it (RFC 8767 section 5).
const staleAfter = 1800 * time.Millisecond

// request is one client's query.
type request struct {
	r         *Recursor
	unchecked bool    // the client validates for itself
	budget    *budget // nil while the cache has sufficed
}

func (req *request) step(ctx context.Context, key cache.Key) outcome {
	r, now := req.r, req.r.cfg.Now()
	held := r.store.link(key, now)
	if held.fresh(now) {
		r.cfg.Observe(cacheHit)
		if held.claimPrefetch(now) {
			r.prefetch(key)
		}
		out := held.at(now)
		out.cached = true
		return out
	}
	if l := r.localLink(key, now); l != nil {
		r.cfg.Observe(cacheLocal)
		return l.at(now)
	}
	existed := held != nil && (held.kind == scrub.Answer || held.kind == scrub.Alias)
	if held != nil && !now.Before(held.staleUntil) {
		held = nil
	}
	if fault := r.store.failures.Get(key); fault.holds(now) {
		r.cfg.Observe(cacheFailure)
		return req.failed(fault, held)
	}
	// A client that checks for itself gets the zone's own word (RFC 8198 appendix A).
	// Nor is a proof enough to take away what the zone has given before.
	if !req.unchecked && !existed {
		if l := r.synthesise(key, now); l != nil {
			r.cfg.Observe(cacheSynthesised)
			return l.at(now)
		}
	}
	l, fault := req.resolve(ctx, key, held != nil)
	if fault != nil {
		return req.failed(fault, held)
	}
	return l.at(r.cfg.Now())
}

// failed makes the best of a failure.
func (req *request) failed(fault *failure, held *link) outcome {
	switch {
	case req.unchecked && fault.data != nil:
		return fault.data.at(req.r.cfg.Now())
	case held != nil && !fault.bogus:
		req.r.cfg.Observe(cacheStale)
		return outcome{link: held, ttl: staleTTL, stale: true}
	}
	return outcome{fault: fault}
}

func (req *request) resolve(ctx context.Context, key cache.Key, hasStale bool) (*link, *failure) {
	r := req.r
	first := req.budget == nil
	if first {
		req.budget = newBudget()
	}
	f, leads := r.flights.join(key, maxFlights)
	if f == nil {
		r.cfg.Observe(limitTotal)
		return nil, overloaded
	}
	if !leads {
		r.cfg.Observe(cacheJoined)
		l, fault := req.wait(ctx, f, hasStale)
		r.flights.leave()
		// What another request had left of its budget is no reason to fail this one.
		if fault != nil && fault.borrowed {
			return req.resolve(ctx, key, hasStale)
		}
		return l, fault
	}
	r.cfg.Observe(cacheMiss)
	if ctx.Done() == nil && !hasStale {
		r.fly(f, key, req.budget, first) // nothing can end the wait early
		return f.link, f.fault
	}
	go r.fly(f, key, req.budget, first)
	return req.wait(ctx, f, hasStale)
}

func (req *request) wait(ctx context.Context, f *flight, hasStale bool) (*link, *failure) {
	limit := maxTime + time.Second // the flight's own limit comes first, with a better reason
	if hasStale {
		limit = staleAfter
	}
	timer := time.NewTimer(time.Until(req.budget.start.Add(limit)))
	defer timer.Stop()
	select {
	case <-f.done:
		return f.link, f.fault
	case <-timer.C:
	case <-ctx.Done():
	}
	return nil, outOfTime
}

// fly resolves key and keeps the result. whole says that the budget is unused.
func (r *Recursor) fly(f *flight, key cache.Key, b *budget, whole bool) {
	f.fault = internalError
	defer r.flights.end(key, f)
	defer r.contain()
	r.turnstile.pass()
	t := r.newTask(b)
	l, fault := t.resolve(key)
	switch {
	case fault == nil:
		r.store.keep(key, l)
	case b.shed.Load():
	case !whole && !t.blameless():
		borrowed := *fault
		borrowed.borrowed = true
		fault = &borrowed
	default:
		now := r.cfg.Now()
		fault = fault.from(now)
		r.store.failures.Put(key, fault)
		if fault.bogus && !r.store.link(key, now).fresh(now) {
			r.store.drop(key)
		}
	}
	if fault != nil {
		t.observeLimit()
	}
	f.link, f.fault = l, fault
}

func (r *Recursor) prefetch(key cache.Key) {
	switch f, leads := r.flights.join(key, maxPrefetching); {
	case leads:
		r.cfg.Observe(cachePrefetch)
		go r.fly(f, key, newBudget(), true)
	case f != nil:
		r.flights.leave()
	}
}

func (r *Recursor) localLink(key cache.Key, now time.Time) *link {
	if l := r.reverse64(key, now); l != nil {
		return l
	}
	msg := r.special(key)
	if msg == nil {
		return nil
	}
	l := &link{kind: scrub.Answer, verdict: dnssec.Verdict{Status: dnssec.Insecure}, ttl: min(local.TTL*time.Second, r.cfg.MaxTTL)}
	if msg.Rcode == dns.RcodeNameError {
		l.kind = scrub.NameError
	}
	l.expires = now.Add(l.ttl)
	l.plain, _ = msg.Pack() // the name has been checked, and the rest is ours
	return l
}
