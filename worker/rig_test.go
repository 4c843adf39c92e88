package worker

import (
	"context"
	"errors"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/dnsclient"
	"github.com/activedns/activedns/internal/probe"
	"github.com/activedns/activedns/selector"
	"github.com/activedns/activedns/table"
)

const (
	site      = "www.example.com"
	cdn       = "edge.example.net"
	ttl       = time.Minute
	proofLife = 2 * time.Hour
	// queryTime is how long each DNS server takes.
	queryTime = 20 * time.Millisecond
)

var (
	key = table.Key{Name: site}

	near, far                      = host(10), host(100)
	resolverA, resolverB, zoneHost = host(201), host(202), host(203)
)

// host returns an address in a /24 of its own, so many milliseconds away.
func host(rtt byte) netip.Addr { return netip.AddrFrom4([4]byte{128, 66, rtt, 1}) }

func rttOf(addr netip.Addr) time.Duration { return time.Duration(addr.As4()[2]) * time.Millisecond }

// event is a packet or a lookup of the worker.
type event struct {
	kind string
	to   netip.Addr
}

func ping(to netip.Addr) event      { return event{"ping", to} }
func handshake(to netip.Addr) event { return event{"handshake", to} }
func head(to netip.Addr) event      { return event{"HEAD", to} }
func query(to netip.Addr) event     { return event{"query", to} }
func lookup(qtype uint16) event     { return event{kind: "lookup " + dns.TypeToString[qtype]} }

type policy struct{ selector.Policy }

func (p *policy) Internal(addr netip.Addr) bool { return p.Special(addr) }

// rig is a Worker with its table, and all that it sends to. Every name is an alias
// of one target. Its owner gives far, resolverA gives near, and all hosts serve it.
type rig struct {
	*Worker
	t      *testing.T
	cfg    Config
	table  *table.Table
	policy policy
	ctx    context.Context
	stop   context.CancelFunc

	mu          sync.Mutex
	target      string
	owner       []netip.Addr
	signed, ech bool
	mayAsk      bool
	answers     map[netip.Addr][]netip.Addr // by server
	pages       map[netip.Addr]probe.Reply  // where it is not a plain 200
	failures    map[event]error
	hooks       map[event]func()
	times       map[event][]time.Time
	late        int // calls of OnLate
}

// simulate runs a test in simulated time.
func simulate(t *testing.T, test func(*rig)) {
	synctest.Test(t, func(t *testing.T) {
		r := &rig{
			t: t, table: table.New(), target: cdn, owner: []netip.Addr{far}, mayAsk: true,
			answers: map[netip.Addr][]netip.Addr{resolverA: {near}}, pages: map[netip.Addr]probe.Reply{},
			failures: map[event]error{}, hooks: map[event]func(){}, times: map[event][]time.Time{},
		}
		r.cfg = Config{
			Table: r.table, Policy: &r.policy, Now: time.Now, Lookup: r.resolve, DNS: r, Rate: 20, ProofLife: proofLife,
			Prober:    probe.New(probe.Config{Network: r, Rate: 500, Admits: netip.Addr.IsValid, Now: time.Now}),
			Resolvers: []Resolver{r.parse(resolverA.String()), r.parse(resolverB.String())},
			OnLate:    func(table.Key) { r.change(func() { r.late++ }) },
			MayAsk: func() (may bool) {
				r.change(func() { may = r.mayAsk })
				return may
			},
		}
		r.Worker = New(r.cfg)
		r.ctx, r.stop = context.WithCancel(t.Context())
		test(r)
	})
}

func (r *rig) parse(text string) Resolver {
	resolver, err := ParseResolver(text)
	if err != nil {
		r.t.Fatal(err)
	}
	return resolver
}

// start runs the worker's background work until stop.
func (r *rig) start() {
	var running sync.WaitGroup
	w, ctx := r.Worker, r.ctx
	running.Go(func() { w.Run(ctx) })
	r.t.Cleanup(running.Wait)
}

func (r *rig) pass(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

// change is needed wherever the worker may be running.
func (r *rig) change(do func()) {
	r.mu.Lock()
	defer r.mu.Unlock()
	do()
}

// during acts once, while the worker waits for the outcome of its next such event.
func (r *rig) during(e event, act func()) { r.change(func() { r.hooks[e] = act }) }

// fail gives events an error from now on, or with nil mends them.
func (r *rig) fail(err error, events ...event) {
	r.change(func() {
		for _, e := range events {
			r.failures[e] = err
		}
	})
}

func (r *rig) kill(addr netip.Addr) {
	r.fail(probe.ErrSilent, ping(addr), handshake(addr), head(addr))
}

func (r *rig) happen(ctx context.Context, e event, takes time.Duration) error {
	r.mu.Lock()
	r.times[e] = append(r.times[e], time.Now())
	act, err := r.hooks[e], r.failures[e]
	delete(r.hooks, e)
	r.mu.Unlock()
	if act != nil {
		act()
	}
	if errors.Is(err, context.DeadlineExceeded) {
		takes = time.Minute
	}
	select {
	case <-time.After(takes):
		return err
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (r *rig) Ping(ctx context.Context, addr netip.Addr, count int, _ time.Duration) ([]time.Duration, error) {
	if err := r.happen(ctx, ping(addr), rttOf(addr)); err != nil {
		return nil, err
	}
	return slices.Repeat([]time.Duration{rttOf(addr)}, count), nil
}

func (r *rig) Connect(ctx context.Context, addr netip.AddrPort) (time.Duration, error) {
	return rttOf(addr.Addr()), r.happen(ctx, handshake(addr.Addr()), rttOf(addr.Addr()))
}

func (r *rig) Head(ctx context.Context, request probe.Request) (probe.Reply, error) {
	addr := request.Addr.Addr()
	if err := r.happen(ctx, head(addr), rttOf(addr)); err != nil {
		return probe.Reply{}, err
	}
	if request.TLS != (request.Addr.Port() == 443) || request.TLS != (r.policy.VerifyFor(request.Name) == table.VerifyTLS) {
		r.t.Errorf("the wrong kind of request: %+v", request)
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	page, special := r.pages[addr]
	if !special {
		page.Status = http.StatusOK
	}
	page.Handshake = rttOf(addr)
	return page, nil
}

// Exchange answers as a public resolver, or as the target's name server.
func (r *rig) Exchange(ctx context.Context, server dnsclient.Server, question *dns.Msg) (*dns.Msg, error) {
	addr := server.Addr.Addr()
	if err := r.happen(ctx, query(addr), queryTime); err != nil {
		return nil, err
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	reply := r.reply(question, r.answers[addr])
	reply.Authoritative = addr == zoneHost
	if opt := question.IsEdns0(); len(opt.Option) > 0 {
		echo := *opt.Option[0].(*dns.EDNS0_SUBNET)
		echo.SourceScope = echo.SourceNetmask
		reply.SetEdns0(opt.UDPSize(), false).IsEdns0().Option = []dns.EDNS0{&echo}
	}
	return reply, nil
}

// resolve is normal resolution.
func (r *rig) resolve(ctx context.Context, name string, qtype uint16) (*dns.Msg, error) {
	if err := r.happen(ctx, lookup(qtype), queryTime); err != nil {
		return nil, err
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	const nameServer = "ns.example.net"
	question := new(dns.Msg).SetQuestion(name+".", qtype)
	if name == nameServer {
		return &dns.Msg{Answer: records(name, qtype, []netip.Addr{zoneHost})}, nil
	}
	reply := r.reply(question, r.owner)
	reply.AuthenticatedData = r.signed
	switch {
	case qtype == dns.TypeNS:
		reply.Answer = []dns.RR{&dns.NS{Hdr: header(name, qtype), Ns: nameServer + "."}}
	case qtype == dns.TypeHTTPS && r.ech:
		reply.Answer = []dns.RR{&dns.HTTPS{SVCB: dns.SVCB{Hdr: header(name, qtype), Value: []dns.SVCBKeyValue{&dns.SVCBECHConfig{}}}}}
	}
	return reply, nil
}

func (r *rig) reply(question *dns.Msg, addrs []netip.Addr) *dns.Msg {
	reply, q := new(dns.Msg).SetReply(question), question.Question[0]
	name := q.Name[:len(q.Name)-1]
	if !dns.IsSubDomain("example.net.", q.Name) {
		reply.Answer = []dns.RR{&dns.CNAME{Hdr: header(name, dns.TypeCNAME), Target: r.target + "."}}
		name = r.target
	}
	reply.Answer = append(reply.Answer, records(name, q.Qtype, addrs)...)
	return reply
}

func header(name string, qtype uint16) dns.RR_Header {
	return dns.RR_Header{Name: name + ".", Rrtype: qtype, Class: dns.ClassINET, Ttl: uint32(ttl.Seconds())}
}

func records(name string, qtype uint16, addrs []netip.Addr) (all []dns.RR) {
	for _, addr := range addrs {
		if ip := net.IP(addr.AsSlice()); qtype == dns.TypeA && addr.Is4() {
			all = append(all, &dns.A{Hdr: header(name, qtype), A: ip})
		} else if qtype == dns.TypeAAAA && addr.Is6() {
			all = append(all, &dns.AAAA{Hdr: header(name, qtype), AAAA: ip})
		}
	}
	return all
}

// edit changes the record as the monitor or the query path would.
func (r *rig) edit(change func(*table.Record)) {
	r.table.Update(key, func(record *table.Record) bool {
		change(record)
		return true
	})
}

// move changes the owner's answer, and has the query path see that.
func (r *rig) move(target string, to netip.Addr) {
	r.change(func() { r.target, r.owner = target, []netip.Addr{to} })
	answer := table.Answer{Addrs: []netip.Addr{to}, Target: target, TTL: ttl, SetTTL: ttl, ChainTTL: ttl}
	r.edit(func(record *table.Record) { record.Observe(answer, time.Now()) })
}

func (r *rig) record() *table.Record { return r.table.Get(key) }

func (r *rig) measure() {
	r.t.Helper()
	r.expectError(r.Measure(r.ctx, key), nil)
}

func (r *rig) recheck() {
	r.t.Helper()
	r.expectError(r.Recheck(r.ctx, key), nil)
}

func (r *rig) expectError(got, want error) {
	r.t.Helper()
	if !errors.Is(got, want) {
		r.t.Fatalf("the job ends with %v, want %v", got, want)
	}
}

func (r *rig) expectStatus(want table.Status) {
	r.t.Helper()
	if got := r.record(); got.Status != want {
		r.t.Errorf("the status is %v (%s), want %v", got.Status, got.Detail, want)
	}
}

func (r *rig) expectProof(addr netip.Addr, want table.ProofState) {
	r.t.Helper()
	if c := r.record().Candidate(addr); c == nil || c.Proof.State != want {
		r.t.Errorf("want %s %v, got %+v", addr, want, c)
	}
}

func (r *rig) expectCandidate(addr netip.Addr, want bool) {
	r.t.Helper()
	if got := r.record().Candidate(addr) != nil; got != want {
		r.t.Errorf("%s is a candidate: %v, want %v", addr, got, want)
	}
}

func (r *rig) count(e event) (n int) {
	r.change(func() { n = len(r.times[e]) })
	return n
}

func (r *rig) expectCount(e event, want int) {
	r.t.Helper()
	if got := r.count(e); got != want {
		r.t.Errorf("%s %s: %d times, want %d", e.kind, e.to, got, want)
	}
}
