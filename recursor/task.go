package recursor

import (
	"fmt"
	"runtime/debug"
	"sync/atomic"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/recursor/dnssec"
	"github.com/activedns/activedns/recursor/internal/cache"
)

// What one request may cost, aliases, keys and the addresses of servers included.
const (
	maxTime    = 8 * time.Second // clients have given up by then
	maxQueries = 128             // a cold chain through several CDNs needs about 70
	// Lookups of servers' addresses. A referral to many names that do not exist
	// would turn one query into a flood at their zone (CVE-2020-12662).
	maxLookups       = 48
	maxFailedLookups = 8
	maxNesting       = 5 // a server whose zone's server whose zone's server...

	// How long a failure is remembered (RFC 9520 section 3.2). An outage is tried
	// again soon, so that its end is noticed.
	failureTTL = 5 * time.Second
	bogusTTL   = 30 * time.Second
)

// budget is what a request has used. A request that is answered with stale data
// moves on while its flight still runs, so two flights may share one.
type budget struct {
	start                           time.Time // on the system's clock, like every wait
	queries, lookups, failedLookups atomic.Int32
	// shed says that some work was refused for want of room, so that a failure
	// tells nothing about the name.
	shed atomic.Bool
	// ousted says that it has had to give way to other requests.
	ousted atomic.Bool
	// curbed says that a lookup of a server was refused.
	curbed     atomic.Bool
	validation dnssec.Budget
}

func newBudget() *budget { return &budget{start: time.Now()} }

// failure is why a link could not be had.
type failure struct {
	code   uint16 // an Extended DNS Error
	reason string
	bogus  bool  // the servers answered, and the answer failed validation
	silent bool  // no server of a zone replied
	data   *link // what failed validation, for clients that check for themselves
	// borrowed says that the resolution ran on the rest of a used budget.
	borrowed bool
	expires  time.Time
}

var (
	overloaded    = &failure{reason: "too many resolutions are in progress"}
	internalError = &failure{reason: "the resolver has a fault; see its log"}
	closed        = &failure{reason: "the resolver is stopping", code: dns.ExtendedErrorCodeNotReady}
	outOfTime     = &failure{reason: "the servers took too long", code: dns.ExtendedErrorCodeNoReachableAuthority}
	outOfQueries  = &failure{reason: "the name needs too many queries"}
	outOfChecks   = &failure{reason: "the name needs too much work to validate", code: dns.ExtendedErrorCodeDNSBogus, bogus: true}
)

func (f *failure) Size() int {
	size := 80 + len(f.reason)
	if f.data != nil {
		size += f.data.Size()
	}
	return size
}

// holds reports whether a failure that was remembered, if any, still stands.
func (f *failure) holds(now time.Time) bool {
	return f != nil && now.Before(f.expires) && (f.data == nil || !ended(f.data.edition))
}

// from returns a copy that is remembered from now on.
func (f failure) from(now time.Time) *failure {
	f.expires = now.Add(failureTTL)
	if f.bogus {
		f.expires = now.Add(bogusTTL)
	}
	if f.data != nil && f.data.expires.Before(f.expires) {
		f.expires = f.data.expires
		if soonest := now.Add(time.Second); f.expires.Before(soonest) {
			f.expires = soonest
		}
	}
	return &f
}

// task is one resolution, on one goroutine.
type task struct {
	*Recursor
	store  *store // the recursor's, unless this is a trace
	budget *budget
	trace  *tracer // or nil
	// seeking holds the zones whose servers' addresses are being looked up.
	seeking []string
	// circles counts the lookups left out because they led back to one of those.
	circles int
	// forsaken is a route whose forwarders have been silent, and are not waited for again.
	forsaken *route
}

func (r *Recursor) newTask(b *budget) *task {
	return &task{Recursor: r, store: r.store, budget: b}
}

// spent returns the limit that the request has reached, or nil.
func (t *task) spent() *failure {
	switch {
	case t.life.Err() != nil:
		return closed
	case t.budget.ousted.Load():
		return overloaded
	case t.budget.validation.Spent():
		return outOfChecks
	case t.budget.queries.Load() >= maxQueries:
		return outOfQueries
	case time.Since(t.budget.start) >= maxTime:
		return outOfTime
	}
	return nil
}

// giveWay ends a request for the sake of others.
func (t *task) giveWay() {
	t.budget.ousted.Store(true)
	t.budget.shed.Store(true)
	t.cfg.Observe(limitTotal)
}

// fair reports whether servers are still being given their full chance.
func (t *task) fair() bool { return t.spent() == nil && !t.budget.shed.Load() }

// blameless reports whether a failure now is the fault of what failed, and so may
// be remembered. Otherwise one costly name could spoil a zone for everybody.
func (t *task) blameless() bool { return t.fair() && !t.budget.curbed.Load() }

func (t *task) observeLimit() {
	switch t.spent() {
	case outOfChecks:
		t.cfg.Observe(limitValidation)
	case outOfQueries:
		t.cfg.Observe(limitQueries)
	case outOfTime:
		t.cfg.Observe(limitTime)
	}
}

// resolve fetches and validates one link.
func (t *task) resolve(key cache.Key) (*link, *failure) {
	f, fault := t.fetch(key)
	if fault != nil && key.Type == dns.TypeDS {
		// A parent that will not answer for a DS has still signed its referral.
		f = t.fromReferral(key.Name)
		if f != nil {
			fault = nil
		}
	}
	if fault != nil {
		return nil, fault
	}
	if !t.cfg.NoValidation && t.trace == nil {
		t.cfg.Observe(validatedBogus + Event(f.verdict.Status))
	}
	l, err := newLink(f, t.cfg.MaxStale)
	if err != nil {
		return nil, &failure{code: dns.ExtendedErrorCodeInvalidData, reason: "the records of " + key.Name + " are malformed"}
	}
	if f.verdict.Status == dnssec.Bogus {
		return nil, &failure{code: f.verdict.Code, reason: f.verdict.Reason, bogus: !f.unreachable, data: l}
	}
	t.keepProofs(f, key)
	return l, nil
}

// contain is deferred wherever a server's data is handled, so that a fault in
// that costs one answer and not the process.
func (r *Recursor) contain() {
	if cause := recover(); cause != nil && r.health.panicked.due(r.cfg.Now(), warnEvery) {
		r.cfg.Warn(fmt.Sprintf("A resolution failed on a fault in this program: %v\n%s", cause, debug.Stack()))
	}
}
