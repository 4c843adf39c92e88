// Package upstream talks to name servers and forwarders. It sends each query once
// however many resolutions want it, falls back from EDNS and from UDP, learns
// which servers are quick, and limits how many resolutions wait for one zone.
//
// Round trips and timeouts run on the system's clock, as sockets do. What is
// remembered of a server ages on the clock that is passed in.
package upstream

import (
	"cmp"
	"context"
	"errors"
	"math/rand/v2"
	"net/netip"
	"runtime"
	"strings"
	"sync/atomic"
	"time"

	"github.com/miekg/dns"
	"golang.org/x/time/rate"

	"github.com/activedns/activedns/internal/dnsclient"
	"github.com/activedns/activedns/internal/pipeline"
	"github.com/activedns/activedns/internal/workers"
	"github.com/activedns/activedns/recursor/internal/cache"
)

const (
	// maxWait is how long one packet's reply is awaited. Other servers are tried
	// long before that, but a slow one is still heard.
	maxWait = 3 * time.Second
	// maxOpen bounds the exchanges in progress, and so the sockets. Those past
	// maxExtra are kept for resolutions that have no query out.
	maxOpen  = 8192
	maxExtra = maxOpen * 3 / 4

	// A reply may hold thousands of records, which take megabytes and milliseconds to
	// handle. Replies with more than manyRecords share a budget of records.
	manyRecords   = 128
	recordsPerSec = 100_000
	recordsAtOnce = 20_000
)

// Why a query has no reply.
var (
	ErrBusy     = errors.New("too many queries are outstanding")
	ErrBulky    = errors.New("too many large replies are coming in")
	errMismatch = errors.New("the reply is to another question")
)

// Outcome is how one packet fared.
type Outcome uint8

// The outcomes.
const (
	Replied Outcome = iota
	Truncated
	NoEDNS
	TimedOut
	Failed
)

// Query is one question for one server of a zone.
type Query struct {
	Zone, Name string
	Type       uint16
	Addr       netip.AddrPort
	TCP        bool
	Try        int // tells a repeat from the query that it repeats
	// Inside says that the server is one of our own, whose reply shows no way out.
	Inside bool

	// These are for a forwarder.
	Via                *dnsclient.Server // its transport, name and path
	Recurse, Unchecked bool              // the RD and CD bits
}

// Result is the end of a Query. It is shared, and must not be changed.
type Result struct {
	Query
	Msg       *dns.Msg
	Err       error
	RTT       time.Duration
	Fallbacks int32  // the further packets that it took
	Note      string // and why
}

// Pool is safe for concurrent use.
type Pool struct {
	UDPSize uint16 // that servers are offered; zero means pipeline.UDPSize

	network dnsclient.Exchanger
	now     func() time.Time
	observe func(Outcome)
	servers *cache.Table[netip.AddrPort, *server]
	faults  *cache.Table[zoneServer, fault]

	workers []*workers.Pool // one for each core, so that queries seldom share one
	open    shardedMap[Query, exchange]
	topics  shardedMap[topic, *load]
	domains shardedMap[string, int] // a domain's lock is taken before a topic's
	// The sums over all shards of open and of domains.
	opened, waiting atomic.Int64
	bulk            *rate.Limiter
	laggards        laggards

	ipv4, ipv6 family
}

// exchange is a query in progress.
type exchange struct {
	listeners []chan<- *Result
	cancel    context.CancelFunc
}

// begin returns the context of one packet. It is no child of life, whose lock all
// queries would then share.
func (e *exchange) begin(life context.Context) (ctx context.Context) {
	ctx, e.cancel = context.WithTimeout(context.Background(), maxWait)
	if life.Err() != nil {
		e.cancel()
	}
	return ctx
}

// New returns a pool that remembers at most limit bytes about servers.
func New(network dnsclient.Exchanger, now func() time.Time, limit int64, observe func(Outcome)) *Pool {
	p := &Pool{
		network: network, now: now, observe: observe, bulk: rate.NewLimiter(recordsPerSec, recordsAtOnce),
		servers: cache.New[netip.AddrPort, *server](limit/2, func(netip.AddrPort) int { return 0 }),
		faults:  cache.New[zoneServer, fault](limit/2, func(p zoneServer) int { return zoneServerSize + len(p.zone) }),
		open:    newShardedMap[Query, exchange](),
		topics:  newShardedMap[topic, *load](),
		domains: newShardedMap[string, int](),
	}
	for range runtime.GOMAXPROCS(0) {
		p.workers = append(p.workers, workers.New())
	}
	return p
}

// Send starts q, or joins the same query in progress: twins would multiply a
// forger's chances (RFC 5452 section 5). Unless it fails, one Result arrives on
// results, which must have room for it. The query outlasts its caller, and ends at
// Close, which must follow the end of life. An extra query is one whose sender
// already has another out.
func (p *Pool) Send(life context.Context, q Query, extra bool, results chan<- *Result) error {
	limit := int64(maxOpen)
	if extra {
		limit = maxExtra
	}
	open := p.open.lock(q)
	defer open.Unlock()
	e, started := open.entries[q]
	if !started {
		if !addBelow(&p.opened, limit) {
			return ErrBusy
		}
		first := e.begin(life)
		p.workers[rand.N(len(p.workers))].Go(func() { p.run(life, first, q) })
	}
	e.listeners = append(e.listeners, results)
	open.entries[q] = e
	return nil
}

// Abandon ends a query early, to free its socket, unless another awaits it too.
func (p *Pool) Abandon(q Query, results chan<- *Result) {
	open := p.open.lock(q)
	defer open.Unlock()
	if e := open.entries[q]; len(e.listeners) == 1 && e.listeners[0] == results {
		e.cancel()
	}
}

// again is begin for a query's next packet.
func (p *Pool) again(life context.Context, q Query) context.Context {
	open := p.open.lock(q)
	defer open.Unlock()
	e := open.entries[q]
	e.cancel()
	ctx := e.begin(life)
	open.entries[q] = e
	return ctx
}

// Close ends the queries in progress.
func (p *Pool) Close() {
	for _, open := range p.open.All() {
		open.Lock()
		for _, e := range open.entries {
			e.cancel()
		}
		open.Unlock()
	}
	for _, pool := range p.workers {
		pool.Close()
	}
}

func (p *Pool) run(life, first context.Context, q Query) {
	result := p.converse(life, first, q)
	if result.Err == nil {
		p.heardFrom(topicOf(q.Zone, q.Type))
	}
	open := p.open.lock(q)
	e := open.entries[q]
	delete(open.entries, q)
	p.opened.Add(-1)
	open.Unlock()
	e.cancel()
	for _, listener := range e.listeners {
		listener <- result
	}
}

// converse sends at most three packets: the query, and one for each fallback.
func (p *Pool) converse(life, ctx context.Context, q Query) *Result {
	s := p.server(q.Addr)
	r := &Result{Query: q}
	to, edns, ignorant := dnsclient.Server{}, s.takesEDNS(), false
	if q.Via != nil {
		to = *q.Via
	}
	to.Addr = q.Addr
	if q.TCP && to.Transport == dnsclient.UDP {
		to.Transport = dnsclient.TCP
	}
	send := func(over dnsclient.Server) (reply *dns.Msg, err error) {
		to = over // a query without EDNS stays on TCP
		reply, r.RTT, err = p.exchange(ctx, s, to, q, edns)
		return reply, err
	}
	fallBack := func(after Outcome, note string) bool {
		p.observe(after)
		r.Fallbacks++
		r.Note, ctx = r.Note+note, p.again(life, q)
		return true
	}
	for {
		r.Msg, r.Err = dnsclient.RetryTruncated(to, send, func() bool { return fallBack(Truncated, ", over TCP after truncation") })
		if r.Err != nil {
			return r
		}
		if rcode := r.Msg.Rcode; !edns || rcode != dns.RcodeFormatError && rcode != dns.RcodeNotImplemented && rcode != dns.RcodeBadVers {
			break
		}
		fallBack(NoEDNS, ", without EDNS") // RFC 6891 section 7
		edns, ignorant = false, r.Msg.IsEdns0() == nil
	}
	p.observe(Replied)
	if n := len(r.Msg.Answer) + len(r.Msg.Ns) + len(r.Msg.Extra); n > manyRecords && !p.bulk.AllowN(time.Now(), n) {
		r.Msg, r.Err = nil, ErrBulky
		return r
	}
	if ignorant && dnsclient.Conclusive(r.Msg) {
		s.dropEDNS()
	}
	return r
}

// exchange sends one packet, and learns from it how quick the server is.
func (p *Pool) exchange(ctx context.Context, s *server, to dnsclient.Server, q Query, edns bool) (*dns.Msg, time.Duration, error) {
	query := &dns.Msg{Question: []dns.Question{{Name: q.Name, Qtype: q.Type, Qclass: dns.ClassINET}}}
	query.RecursionDesired, query.CheckingDisabled = q.Recurse, q.Unchecked
	if edns {
		query.SetEdns0(cmp.Or(p.UDPSize, pipeline.UDPSize), true)
	}
	start := time.Now()
	reply, err := p.network.Exchange(ctx, to, query)
	rtt := time.Since(start)
	if err == nil && !answers(reply, q) {
		reply, err = nil, errMismatch
	}
	tcp := to.Transport == dnsclient.TCP
	if err != nil {
		p.missed(s, q, tcp, err)
		return nil, rtt, err
	}
	if !tcp {
		s.measure(rtt)
	}
	if !q.Inside {
		p.reached(q.Addr.Addr())
	}
	return reply, rtt, nil
}

// answers lets only an error or a truncated reply leave the question out.
func answers(reply *dns.Msg, q Query) bool {
	if len(reply.Question) == 0 {
		return reply.Truncated || !dnsclient.Conclusive(reply)
	}
	return reply.Question[0].Qtype == q.Type && strings.EqualFold(reply.Question[0].Name, q.Name)
}

func (p *Pool) missed(s *server, q Query, tcp bool, err error) {
	if errors.Is(err, context.DeadlineExceeded) || errors.Is(err, context.Canceled) {
		p.observe(TimedOut)
	} else {
		p.observe(Failed)
	}
	if dnsclient.NoSocket(err) {
		return
	}
	if !tcp {
		s.slowerThan(maxWait)
	}
	if addr := q.Addr.Addr(); addr.Is6() && !q.Inside && errors.Is(err, dnsclient.ErrUnsent) {
		p.lose(addr, lostToDoubt)
	}
}

// Usage returns the number of entries remembered and their bytes.
func (p *Pool) Usage() (entries int, bytes int64) {
	servers, serverBytes := p.servers.Usage()
	faults, faultBytes := p.faults.Usage()
	return servers + faults, serverBytes + faultBytes
}

// Forget drops the faults of the zones that match.
func (p *Pool) Forget(match func(zone string) bool) {
	p.faults.DeleteFunc(func(key zoneServer) bool { return match(key.zone) })
}
