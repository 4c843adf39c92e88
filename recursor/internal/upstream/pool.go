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
	"net/netip"
	"strings"
	"sync/atomic"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/dnsclient"
	"github.com/activedns/activedns/internal/pipeline"
	"github.com/activedns/activedns/recursor/internal/cache"
)

const (
	// maxWait is how long one packet's reply is awaited. Other servers are tried
	// long before that, but a slow one is still heard.
	maxWait = 3 * time.Second
	// maxOpen bounds the exchanges in progress, and so the sockets. Half is kept
	// for resolutions that have no query out.
	maxOpen = 8192
)

// Why a query has no reply.
var (
	ErrBusy     = errors.New("too many queries are outstanding")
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

	// These are for a forwarder.
	Via                *dnsclient.Server // its transport, name and path
	Recurse, Unchecked bool              // the RD and CD bits
}

// Result is the end of a Query. Its message is shared, and must not be changed.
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

	open    shardedMap[Query, []chan<- Result]
	zones   shardedMap[string, *load]
	domains shardedMap[string, int] // a domain's lock is taken before a zone's
	// The sums over all shards of open and of domains.
	opened, waiting atomic.Int64

	noIPv6 atomic.Pointer[time.Time] // until when
}

// New returns a pool that remembers at most limit bytes about servers.
func New(network dnsclient.Exchanger, now func() time.Time, limit int64, observe func(Outcome)) *Pool {
	return &Pool{
		network: network, now: now, observe: observe,
		servers: cache.New[netip.AddrPort, *server](limit/2, func(netip.AddrPort) int { return 0 }),
		faults:  cache.New[zoneServer, fault](limit/2, func(p zoneServer) int { return zoneServerSize + len(p.zone) }),
		open:    newShardedMap[Query, []chan<- Result](),
		zones:   newShardedMap[string, *load](),
		domains: newShardedMap[string, int](),
	}
}

// Send starts q, or joins the same query in progress: twins would multiply a
// forger's chances (RFC 5452 section 5). Unless it fails, one Result arrives on
// results, which must have room for it. The query runs until ctx ends, so ctx
// must outlast the caller. An extra query is one whose sender already has
// another out.
func (p *Pool) Send(ctx context.Context, q Query, extra bool, results chan<- Result) error {
	limit := int64(maxOpen)
	if extra {
		limit /= 2
	}
	open := p.open.lock(q)
	defer open.Unlock()
	listeners, started := open.entries[q]
	if !started {
		if !addBelow(&p.opened, limit) {
			return ErrBusy
		}
		go p.run(ctx, q)
	}
	open.entries[q] = append(listeners, results)
	return nil
}

// growStack takes at once the stack that an exchange needs, while there is no frame to
// move. To let it double as it goes costs a tenth of a cold answer.
//
//go:noinline
func growStack(i int) byte {
	var frame [10 << 10]byte
	return frame[i]
}

func (p *Pool) run(ctx context.Context, q Query) {
	growStack(0)
	result := p.converse(ctx, q)
	if result.Err == nil {
		p.heardFrom(q.Zone)
	}
	open := p.open.lock(q)
	listeners := open.entries[q]
	delete(open.entries, q)
	p.opened.Add(-1)
	open.Unlock()
	for _, listener := range listeners {
		listener <- result
	}
}

// converse sends at most three packets: the query, and one for each fallback.
func (p *Pool) converse(ctx context.Context, q Query) Result {
	s := p.server(q.Addr)
	r := Result{Query: q}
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
		r.Note += note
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
	if ignorant && dnsclient.Conclusive(r.Msg) {
		s.dropEDNS()
	}
	return r
}

// exchange sends one packet, and learns from it how quick the server is.
func (p *Pool) exchange(ctx context.Context, s *server, to dnsclient.Server, q Query, edns bool) (*dns.Msg, time.Duration, error) {
	ctx, cancel := context.WithTimeout(ctx, maxWait)
	defer cancel()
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
	if tcp := to.Transport == dnsclient.TCP; err != nil {
		p.missed(s, q.Addr.Addr(), tcp, err)
	} else if !tcp {
		s.measure(rtt)
	}
	return reply, rtt, err
}

// answers lets only an error or a truncated reply leave the question out.
func answers(reply *dns.Msg, q Query) bool {
	if len(reply.Question) == 0 {
		return reply.Truncated || !dnsclient.Conclusive(reply)
	}
	return reply.Question[0].Qtype == q.Type && strings.EqualFold(reply.Question[0].Name, q.Name)
}

func (p *Pool) missed(s *server, addr netip.Addr, tcp bool, err error) {
	if errors.Is(err, context.DeadlineExceeded) {
		p.observe(TimedOut)
	} else {
		p.observe(Failed)
	}
	if !tcp {
		s.slowerThan(maxWait)
	}
	if addr.Is6() && errors.Is(err, dnsclient.ErrUnsent) {
		p.noIPv6.Store(new(p.now().Add(routeMemory)))
	}
}

// HasIPv6 reports false for a while after an IPv6 query found no route.
func (p *Pool) HasIPv6() bool {
	until := p.noIPv6.Load()
	return until == nil || !p.now().Before(*until)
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
