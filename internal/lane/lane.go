// Package lane answers repeated queries without the pipeline. It keeps packed
// replies by class of client and question, and gives one again while its lease holds.
// Every other query goes to a handler.
//
// It knows no stage and decides nothing. A hit takes no lock and allocates nothing.
package lane

import (
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/miekg/dns"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/activedns/activedns/internal/groups"
	"github.com/activedns/activedns/internal/observe"
	"github.com/activedns/activedns/internal/pipeline"
	"github.com/activedns/activedns/internal/proxy"
)

var (
	hits = promauto.NewCounter(prometheus.CounterOpts{
		Name: "coredns_activedns_fast_lane_answers_total", Help: "Queries that were answered without the plugin chain.",
	})
	dropped = promauto.NewCounter(prometheus.CounterOpts{
		Name: "coredns_activedns_fast_lane_dropped_total", Help: "Queries that the lane dropped because the plugin chain was full.",
	})
)

// Lane is one listener under one Corefile. It knows nothing of sockets.
type Lane struct {
	// Proxies may name the client of a datagram. It is set before the lane is used.
	Proxies proxy.Trusted

	id      uint16 // among those that share the cache
	streams bool
	handler dns.Handler
	classes *groups.Table
	cookies *pipeline.Cookies // nil if there are none
	now     func() time.Time
	cache   *Cache

	busy    atomic.Int32 // its queries that are with the handler
	dropped atomic.Uint64
}

// New returns an empty lane. The handler's ResponseWriter is a Keeper.
func New(cache *Cache, handler dns.Handler, classes *groups.Table, cookies *pipeline.Cookies, now func() time.Time) *Lane {
	return &Lane{id: uint16(cache.lanes.Add(1)), handler: handler, classes: classes, cookies: cookies, now: now, cache: cache}
}

// Keeper is how a handler offers the lane a reply, just before it sends it.
type Keeper interface {
	// Query returns the packet that is being answered.
	Query() []byte
	Keep(Offer)
}

// Offer is a reply, and all that the lane needs to give it again.
type Offer struct {
	Reply   []byte // as pipeline.Envelope has packed it, whole
	MaxSize uint16 // that of the envelope
	Lease   *pipeline.Lease
	// Class is that of the client, and Block the one whose rate limit holds.
	Class *groups.Class
	Block int
	Taps  []observe.Tap
}

// Busy reports whether any query is with the handler.
func (l *Lane) Busy() bool { return l.busy.Load() > 0 }

// Dropped counts the queries that have found too many with the handler.
func (l *Lane) Dropped() uint64 { return l.dropped.Load() }

// read takes in a packet.
func (l *Lane) read(q *query, packet []byte, client netip.AddrPort) {
	q.client = client
	if q.parse(packet) {
		if l.cookies == nil {
			q.cookie = nil
		}
		q.classify(l)
	}
}

// answer writes the reply to one query into out, which holds maxReply bytes.
// It returns zero if the query must go to the handler.
func (l *Lane) answer(q *query, e *entry, now time.Time, out []byte) int {
	if !e.lease.Holds(now) {
		l.cache.remove(e)
		return 0
	}
	size, client := e.sizeFor(q), q.client.Addr()
	if !l.streams {
		lacksCookie := q.cookie != nil && l.cookies.Required && !l.cookies.Valid(q.cookie, client, now)
		if lacksCookie || size > pipeline.Room(min(q.size, e.maxSize)) {
			return 0
		}
	}
	if !q.class.Members[e.block].Allow(client, now) {
		return 0
	}
	e.fill(out, q, now)
	if q.cookie != nil {
		e.addCookie(out, l.cookies.Make(q.cookie, client, now))
	}
	return size
}
