// Package recursor resolves names from the root, validates them with DNSSEC and
// caches them.
//
// An answer is a chain of links, one for each alias. A link comes from the cache
// (request.go) or from a walk down the delegations (walk.go), which asks the
// servers of one zone at a time (ask.go). Each reply is scrubbed, then validated
// (validate.go) against the chain of trust (trust.go), and only then kept. A walk
// for a name in a configured zone begins at that zone, not at the root (routes.go).
package recursor

import (
	"context"
	"fmt"
	"runtime"
	"sync"
	"sync/atomic"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/dnsclient"
	"github.com/activedns/activedns/internal/pipeline"
	"github.com/activedns/activedns/recursor/dnssec"
	"github.com/activedns/activedns/recursor/internal/anchor"
	"github.com/activedns/activedns/recursor/internal/cache"
	"github.com/activedns/activedns/recursor/internal/local"
	"github.com/activedns/activedns/recursor/internal/names"
	"github.com/activedns/activedns/recursor/internal/scrub"
	"github.com/activedns/activedns/recursor/internal/upstream"
)

// Recursor is safe for concurrent use.
type Recursor struct {
	cfg     Config
	hints   []scrub.Server
	local   *local.Zones
	routes  map[string]*route
	anchors *anchor.Store
	pool    *upstream.Pool
	store   *store
	health  health

	insecure atomic.Pointer[[]string]

	// life ends at Close, and with it all work in the background.
	life      context.Context
	end       context.CancelFunc
	polling   sync.Once
	exploring atomic.Int32

	flights   flights
	turnstile turnstile
	unpacking chan struct{} // holds a token for each bulky link that is being unpacked
	// loopProbes holds a func() for the name of each probe that is out; see checkLoop.
	loopProbes sync.Map
}

// New returns a recursor. But for transfers of zones, it sends nothing before it is
// first asked.
func New(cfg Config) *Recursor {
	ownsNetwork := cfg.Network == nil
	cfg = cfg.withDefaults()
	r := &Recursor{
		cfg:       cfg,
		hints:     hintServers(cfg.Hints),
		anchors:   anchor.Open(cfg.Anchors, cfg.StateDir, cfg.Warn),
		store:     newStore(cfg.CacheSize),
		turnstile: newTurnstile(runtime.GOMAXPROCS(0), runtime.Gosched),
		unpacking: make(chan struct{}, runtime.GOMAXPROCS(0)),
	}
	r.insecure.Store(&cfg.Insecure)
	r.local = local.New(!isPublicRoot(r.hints), cfg.NotLocal)
	r.pool = upstream.New(cfg.Network, cfg.Now, cfg.CacheSize*serversShare/100, r.observeUpstream)
	r.pool.UDPSize = cfg.UDPSize
	r.life, r.end = context.WithCancel(context.Background())
	context.AfterFunc(r.life, r.pool.Close)
	if ownsNetwork {
		context.AfterFunc(r.life, cfg.Network.(*dnsclient.Client).Close)
	}
	r.openRoutes()
	for _, zone := range r.anchors.Zones() {
		ds := r.anchors.DS(zone)
		if _, verdict := dnssec.Usable(ds); len(ds) > 0 && verdict.Status != dnssec.Secure {
			cfg.Warn(fmt.Sprintf("The trust anchor of %q validates nothing: %s", zone, verdict.Reason))
		}
	}
	return r
}

// Close ends every resolution in progress. After it, only the cache answers.
func (r *Recursor) Close() { r.end() }

// Resolve answers a client's query. The reply is never nil and is the caller's
// to change; it is not cut to any size. A failure is a reply with an error
// code, and an Extended DNS Error if the query has EDNS.
func (r *Recursor) Resolve(ctx context.Context, query *dns.Msg) *dns.Msg {
	req := request{r: r, unchecked: query.CheckingDisabled}
	step := func(key cache.Key) outcome { return req.step(ctx, key) }
	respond := func(used *usedLinks) *dns.Msg {
		if r.translates() && len(query.Question) == 1 && query.Question[0].Qtype == dns.TypeAAAA {
			return r.translate(query, used, step)
		}
		return r.respond(query, used, step)
	}
	lease := pipeline.Expected(ctx)
	// The answer for a sentinel changes with the trust anchors, not with the cache.
	if lease == nil || len(query.Question) != 1 || isSentinel(query.Question[0].Name) {
		return respond(nil)
	}
	used := &usedLinks{r: r}
	reply := respond(used)
	*lease = used.grant()
	return reply
}

// Flush drops all that is known of a name, or of the names below it too. It
// returns the number of entries dropped.
func (r *Recursor) Flush(name string, subtree bool) int {
	name = dns.CanonicalName(name)
	match := func(other string) bool { return other == name || subtree && names.Within(other, name) }
	r.pool.Forget(match)
	return r.store.flush(name, match)
}

// Usage is what a recursor holds at one moment.
type Usage struct {
	Entries     int
	Bytes       int64 // at most Config.CacheSize
	Resolutions int   // in progress
}

// Usage returns what the recursor holds now.
func (r *Recursor) Usage() Usage {
	var usage Usage
	for _, table := range append(r.store.tables(), r.pool) {
		entries, bytes := table.Usage()
		usage.Entries += entries
		usage.Bytes += bytes
	}
	usage.Resolutions = int(r.flights.count.Load())
	return usage
}
