// Package upstream talks to authoritative servers. It sends each query once
// however many resolutions want it, falls back from EDNS and from UDP, learns
// which servers are quick, and limits how many resolutions wait for one zone.
//
// Round trips and timeouts run on the system's clock, as sockets do. What is
// remembered of a server ages on the clock that is passed in.
package upstream

import (
	"context"
	"errors"
	"net/netip"
	"strings"
	"sync"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/dnsclient"
	"github.com/activedns/activedns/recursor/internal/cache"
)

const (
	// UDPSize is the largest reply that needs no fragments on nearly any path
	// (RFC 9715).
	UDPSize = 1232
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
	Addr       netip.Addr
	TCP        bool
	Try        int // tells a repeat from the query that it repeats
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
	network dnsclient.Exchanger
	now     func() time.Time
	observe func(Outcome)
	servers *cache.Table[netip.Addr, *server]
	faults  *cache.Table[post, fault]

	mu      sync.Mutex
	open    map[Query][]chan<- Result
	zones   map[string]*load
	domains map[string]int
	waiting int
	noIPv6  time.Time
}

// New returns a pool that remembers at most limit bytes about servers.
func New(network dnsclient.Exchanger, now func() time.Time, limit int64, observe func(Outcome)) *Pool {
	return &Pool{
		network: network, now: now, observe: observe,
		servers: cache.New[netip.Addr, *server](limit/2, func(netip.Addr) int { return 0 }),
		faults:  cache.New[post, fault](limit/2, func(p post) int { return postSize + len(p.zone) }),
		open:    map[Query][]chan<- Result{},
		zones:   map[string]*load{},
		domains: map[string]int{},
	}
}

// Send starts q, or joins the same query in progress: twins would multiply a
// forger's chances (RFC 5452 section 5). Unless it fails, one Result arrives on
// results, which must have room for it. The query runs until ctx ends, so ctx
// must outlast the caller. An extra query is one whose sender already has
// another out.
func (p *Pool) Send(ctx context.Context, q Query, extra bool, results chan<- Result) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	listeners, started := p.open[q]
	if !started {
		if len(p.open) >= maxOpen || extra && len(p.open) >= maxOpen/2 {
			return ErrBusy
		}
		go p.run(ctx, q)
	}
	p.open[q] = append(listeners, results)
	return nil
}

func (p *Pool) run(ctx context.Context, q Query) {
	result := p.converse(ctx, q)
	if result.Err == nil {
		p.faults.Delete(post{zone: q.Zone})
	}
	p.mu.Lock()
	listeners := p.open[q]
	delete(p.open, q)
	if zone := p.zones[q.Zone]; zone != nil && result.Err == nil {
		zone.heard = time.Now()
	}
	p.mu.Unlock()
	for _, listener := range listeners {
		listener <- result
	}
}

// converse sends at most three packets: the query, and one for each fallback.
func (p *Pool) converse(ctx context.Context, q Query) Result {
	s := p.server(q.Addr)
	r := Result{Query: q}
	edns, tcp, ignorant := s.takesEDNS(), q.TCP, false
	for ; ; r.Fallbacks++ {
		start := time.Now()
		r.Msg, r.Err = p.exchange(ctx, q, edns, tcp)
		r.RTT = time.Since(start)
		if r.Err != nil {
			p.missed(s, q.Addr, tcp, r.Err)
			return r
		}
		if !tcp {
			s.measure(r.RTT)
		}
		switch rcode := r.Msg.Rcode; {
		case r.Msg.Truncated && !tcp:
			p.observe(Truncated)
			tcp, r.Note = true, r.Note+", over TCP after truncation"
		case edns && (rcode == dns.RcodeFormatError || rcode == dns.RcodeNotImplemented || rcode == dns.RcodeBadVers):
			p.observe(NoEDNS) // RFC 6891 section 7
			edns, ignorant, r.Note = false, r.Msg.IsEdns0() == nil, r.Note+", without EDNS"
		default:
			p.observe(Replied)
			if ignorant && (rcode == dns.RcodeSuccess || rcode == dns.RcodeNameError) {
				s.dropEDNS()
			}
			return r
		}
	}
}

func (p *Pool) exchange(ctx context.Context, q Query, edns, tcp bool) (*dns.Msg, error) {
	ctx, cancel := context.WithTimeout(ctx, maxWait)
	defer cancel()
	query := &dns.Msg{Question: []dns.Question{{Name: q.Name, Qtype: q.Type, Qclass: dns.ClassINET}}}
	if edns {
		query.SetEdns0(UDPSize, true)
	}
	to := dnsclient.Server{Addr: netip.AddrPortFrom(q.Addr, 53)}
	if tcp {
		to.Transport = dnsclient.TCP
	}
	reply, err := p.network.Exchange(ctx, to, query)
	if err == nil && !answers(reply, q) {
		return nil, errMismatch
	}
	return reply, err
}

// answers lets only an error or a truncated reply leave the question out.
func answers(reply *dns.Msg, q Query) bool {
	if len(reply.Question) == 0 {
		return reply.Truncated || reply.Rcode != dns.RcodeSuccess && reply.Rcode != dns.RcodeNameError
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
		p.mu.Lock()
		p.noIPv6 = p.now().Add(routeMemory)
		p.mu.Unlock()
	}
}

// HasIPv6 reports false for a while after an IPv6 query found no route.
func (p *Pool) HasIPv6() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return !p.now().Before(p.noIPv6)
}

// Usage returns the number of entries remembered and their bytes.
func (p *Pool) Usage() (entries int, bytes int64) {
	servers, serverBytes := p.servers.Usage()
	faults, faultBytes := p.faults.Usage()
	return servers + faults, serverBytes + faultBytes
}

// Forget drops the faults of the zones that match.
func (p *Pool) Forget(match func(zone string) bool) {
	p.faults.DeleteFunc(func(key post) bool { return match(key.zone) })
}
