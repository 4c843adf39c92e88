// Package lane answers repeated UDP queries without the pipeline. It keeps packed
// replies by class of client and question, and gives one again while its lease holds.
// Every other query goes to a handler.
//
// It knows no stage and decides nothing. A hit takes no lock and allocates nothing.
package lane

import (
	"net"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/miekg/dns"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/activedns/activedns/internal/groups"
	"github.com/activedns/activedns/internal/observe"
	"github.com/activedns/activedns/internal/pipeline"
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
	handler dns.Handler
	classes *groups.Table
	cookies *pipeline.Cookies // nil if there are none
	now     func() time.Time
	cache   *cache

	busy    atomic.Int32 // its queries that are with the handler
	dropped atomic.Uint64
}

// New returns an empty lane. The handler's ResponseWriter is a Keeper.
func New(handler dns.Handler, classes *groups.Table, cookies *pipeline.Cookies, now func() time.Time) *Lane {
	return &Lane{handler: handler, classes: classes, cookies: cookies, now: now, cache: newCache()}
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

// Pressure is how often a lane has reached its bounds.
type Pressure struct {
	Dropped   uint64 // queries, since too many were with the handler
	Displaced uint64 // replies, since the lane's memory was full
}

// Pressure counts from the making of the lane.
func (l *Lane) Pressure() Pressure { return Pressure{l.dropped.Load(), l.cache.displaced.Load()} }

const batchSize = 64

// batch is the queries that one read of a socket gave.
type batch struct {
	ring    int // the observers' ring that is this reader's own
	queries [batchSize]query
	found   [batchSize]*entry
	now     time.Time // one reading of the clock serves them all
	record  observe.Record
	sink    byte // keeps the compiler from dropping the loads of warm
}

// read takes in a packet of the batch.
func (l *Lane) read(b *batch, i int, packet []byte, client netip.AddrPort) {
	q := &b.queries[i]
	q.client = client
	if q.parse(packet) {
		if l.cookies == nil {
			q.cookie = nil
		}
		q.classify(l.classes)
	}
}

// begin finds the entries for the first n queries.
func (l *Lane) begin(b *batch, n int, local net.Addr) {
	b.now, b.record = l.now(), observe.Record{Began: time.Now(), Local: local}
	b.sink = l.cache.find(b.queries[:n], b.found[:n])
}

// answer writes the reply to one query into out, which holds maxReply bytes.
// It returns zero if the query must go to the handler.
func (l *Lane) answer(b *batch, i int, out []byte) int {
	q, e := &b.queries[i], b.found[i]
	if e == nil {
		return 0
	}
	if !e.lease.Holds(b.now) {
		l.cache.remove(e)
		b.found[i] = nil
		return 0
	}
	size, client := e.sizeFor(q), q.client.Addr()
	lacksCookie := q.cookie != nil && l.cookies.Required && !l.cookies.Valid(q.cookie, client, b.now)
	if size > pipeline.Room(min(q.size, e.maxSize)) || lacksCookie || !q.class.Members[e.block].Allow(client, b.now) {
		b.found[i] = nil
		return 0
	}
	e.fill(out, q, b.now)
	if q.cookie != nil {
		e.addCookie(out, l.cookies.Make(q.cookie, client, b.now))
	}
	return size
}

// observe tells the observers of a hit, and reports whether they need the core.
func (b *batch) observe(i int, out []byte) (behind bool) {
	q, e, r := &b.queries[i], b.found[i], &b.record
	r.Client, r.Query, r.Reply = q.client, q.packet, out[:e.sizeFor(q)]
	r.QuerySize, r.ReplySize = len(r.Query), len(r.Reply)
	for _, tap := range e.taps {
		tap.Put(b.ring, r)
		// Counting is cheap enough to be kept up with. An observer of packets may not be.
		behind = behind || !tap.Packets && tap.Behind(b.ring)
	}
	return behind
}
