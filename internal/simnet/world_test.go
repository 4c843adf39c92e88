package simnet_test

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/clock"
	"github.com/activedns/activedns/internal/dnsclient"
	"github.com/activedns/activedns/internal/pipeline"
	"github.com/activedns/activedns/internal/probe"
	"github.com/activedns/activedns/internal/simnet"
)

const (
	ms   = time.Millisecond
	site = "www.example.com"
)

type manualClock struct{ now time.Time }

func newClock() *manualClock { return &manualClock{time.Date(2026, 3, 1, 12, 0, 0, 0, time.UTC)} }

func (c *manualClock) Now() time.Time { return c.now }

func (c *manualClock) pass(d time.Duration) { c.now = c.now.Add(d) }

func query(name string, qtype uint16) *dns.Msg {
	return new(dns.Msg).SetQuestion(dns.Fqdn(name), qtype).SetEdns0(pipeline.UDPSize, true)
}

func ask(t testing.TB, w *simnet.World, server dnsclient.Server, q *dns.Msg) *dns.Msg {
	t.Helper()
	reply, err := w.Exchange(t.Context(), server, q)
	if err != nil {
		t.Fatalf("%s: %v", q.Question[0].Name, err)
	}
	return reply
}

func addrsIn(section []dns.RR) (addrs []netip.Addr) {
	for _, rr := range section {
		if t := rr.Header().Rrtype; t == dns.TypeA || t == dns.TypeAAAA {
			addrs = append(addrs, netip.MustParseAddr(dns.Field(rr, 1)))
		}
	}
	return addrs
}

func wantAddrs(t *testing.T, reply *dns.Msg, want ...netip.Addr) {
	t.Helper()
	if got := addrsIn(reply.Answer); !slices.Equal(got, want) {
		t.Fatalf("got %s, want %s", got, want)
	}
}

func head(t *testing.T, w *simnet.World, addr netip.Addr, name string) (probe.Reply, error) {
	return w.Head(t.Context(), probe.Request{Addr: netip.AddrPortFrom(addr, 443), Name: name, TLS: true})
}

func Example() {
	w := simnet.New(simnet.Options{})
	far := w.AddHost(simnet.Host{RTT: 40 * time.Millisecond})
	near := w.AddHost(simnet.Host{RTT: 5 * time.Millisecond, Serves: []string{"www.example.com"}})
	w.Publish(simnet.Site{Name: "www.example.com", Target: "a.example.net", Addrs: []netip.Addr{far}})
	w.Tell("www.example.com", simnet.Answer{Target: "b.example.org", Addrs: []netip.Addr{near}}, 0, 1)

	for _, server := range append(w.Resolvers()[:3], w.Forwarder()) {
		_, _ = w.Exchange(context.Background(), server, new(dns.Msg).SetQuestion("www.example.com.", dns.TypeA))
	}
	for _, seen := range w.Returned("www.example.com", simnet.IPv4) {
		fmt.Println(w.RTT(seen.Addr), seen.Target, seen.Owner, seen.Resolvers, w.Serves(seen.Addr, "www.example.com"))
	}
	// Output:
	// 40ms a.example.net true [2] true
	// 5ms b.example.org false [0 1] true
}

func TestResolversCacheForTheTTL(t *testing.T) {
	c := newClock()
	w := simnet.New(simnet.Options{Now: c.Now})
	old, next := w.AddHost(simnet.Host{}), w.AddHost(simnet.Host{})
	w.Publish(simnet.Site{Name: site, Target: "a.example.net", Addrs: []netip.Addr{old}, TTL: 30 * time.Second})
	resolver, q := w.Resolvers()[0], query("WWW.Example.com", dns.TypeA)
	wantAddrs(t, ask(t, w, resolver, q), old)

	w.Drain(site, next)
	c.pass(29 * time.Second)
	reply := ask(t, w, resolver, q)
	wantAddrs(t, reply, old)
	if ttl := reply.Answer[1].Header().Ttl; ttl != 1 {
		t.Errorf("the TTL is %d, want 1", ttl)
	}
	wantAddrs(t, ask(t, w, w.Resolvers()[1], q), next)
	c.pass(time.Second)
	wantAddrs(t, ask(t, w, resolver, q), next)

	w.Remove(site)
	w.FlushCaches()
	if reply := ask(t, w, resolver, q); reply.Rcode != dns.RcodeNameError || len(reply.Ns) != 1 {
		t.Errorf("a removed name got\n%s", reply)
	}
}

func TestOldHostsServeAfterDrainButNotAfterMove(t *testing.T) {
	w := simnet.Generate([]string{site}, simnet.Options{Mix: map[simnet.Kind]int{simnet.Mismapped: 1}})
	edge := w.Owner(site, simnet.IPv4).Addrs[0]
	second, third := w.AddHost(simnet.Host{}), w.AddHost(simnet.Host{})
	serving := func() [3]bool { return [3]bool{w.Serves(edge, site), w.Serves(second, site), w.Serves(third, site)} }
	w.Drain(site, second)
	if serving() != [3]bool{true, true, false} {
		t.Errorf("after Drain: %v", serving())
	}
	w.Move(site, third)
	if serving() != [3]bool{false, false, true} {
		t.Errorf("after Move: %v", serving())
	}
	if _, err := head(t, w, edge, site); !errors.Is(err, probe.ErrWrongName) {
		t.Errorf("the old edge: %v", err)
	}
}

func TestSitesShareATarget(t *testing.T) {
	w := simnet.New(simnet.Options{})
	addr := w.AddHost(simnet.Host{})
	w.Publish(simnet.Site{Name: "edge.example.net", Target: "pool.example.org", Addrs: []netip.Addr{addr}})
	w.Publish(simnet.Site{Name: site, Target: "edge.example.net"})
	reply := ask(t, w, w.Forwarder(), query(site, dns.TypeA))
	wantAddrs(t, reply, addr)
	if len(reply.Answer) != 3 {
		t.Errorf("want two CNAMEs and an address:\n%s", reply)
	}
	w.Publish(simnet.Site{Name: "pool.example.org", Target: site})
	w.FlushCaches()
	if reply := ask(t, w, w.Forwarder(), query(site, dns.TypeA)); reply.Rcode != dns.RcodeServerFailure {
		t.Errorf("a loop got\n%s", reply)
	}
}

func TestSignaturesVerify(t *testing.T) {
	c := newClock()
	w := simnet.New(simnet.Options{Now: c.Now})
	w.Publish(simnet.Site{Name: site, Signed: true, ECH: true, Addrs: []netip.Addr{w.AddHost(simnet.Host{}), w.AddHost(simnet.Host{})}})
	key := ask(t, w, w.Forwarder(), query("example.com", dns.TypeDNSKEY)).Answer[0].(*dns.DNSKEY)
	for _, qtype := range []uint16{dns.TypeA, dns.TypeA, dns.TypeHTTPS} { // the second is aged
		answer := ask(t, w, w.Forwarder(), query(site, qtype)).Answer
		set, sig := answer[:len(answer)-1], answer[len(answer)-1].(*dns.RRSIG)
		if err := sig.Verify(key, set); err != nil || !sig.ValidityPeriod(c.now) {
			t.Errorf("%s: %v", sig, err)
		}
		c.pass(10 * time.Second)
	}
	if reply := ask(t, w, w.Forwarder(), new(dns.Msg).SetQuestion(site+".", dns.TypeA)); len(reply.Answer) != 2 {
		t.Errorf("without DO:\n%s", reply)
	}
}

func TestLargeAnswerIsTruncatedOverUDP(t *testing.T) {
	w := simnet.New(simnet.Options{})
	addrs := make([]netip.Addr, 100)
	for i := range addrs {
		addrs[i] = w.AddHost(simnet.Host{})
	}
	w.Publish(simnet.Site{Name: site, Addrs: addrs})
	server := w.Forwarder()
	if !ask(t, w, server, query(site, dns.TypeA)).Truncated {
		t.Error("it was not truncated")
	}
	server.Transport = dnsclient.TCP
	wantAddrs(t, ask(t, w, server, query(site, dns.TypeA)), addrs...)
}

func TestClientSubnetDecidesTheMapping(t *testing.T) {
	w := simnet.Generate([]string{site}, simnet.Options{Mix: map[simnet.Kind]int{simnet.Mismapped: 1}})
	w.ChangeResolver(0, func(r *simnet.Resolver) { r.Subnet = true })
	from := func(addr net.IP) *dns.Msg {
		q := query(site, dns.TypeA)
		q.IsEdns0().Option = []dns.EDNS0{&dns.EDNS0_SUBNET{Code: dns.EDNS0SUBNET, Family: 1, SourceNetmask: 24, Address: addr}}
		return ask(t, w, w.Resolvers()[0], q)
	}
	wantAddrs(t, from(simnet.Campus(simnet.IPv4).AsSlice()), w.Owner(site, simnet.IPv4).Addrs...)
	pops := map[netip.Prefix]bool{}
	for i := range 30 {
		pops[netip.PrefixFrom(addrsIn(from(net.IPv4(198, 19, byte(i), 0)).Answer)[0], 24).Masked()] = true
	}
	if len(pops) < 3 {
		t.Errorf("30 subnets were sent to %d PoPs", len(pops))
	}
}

func TestAccounts(t *testing.T) {
	c := newClock()
	w := simnet.New(simnet.Options{Now: c.Now})
	w.ChangeResolver(0, func(r *simnet.Resolver) { r.Limit = 10 })
	send := func(n int, gap time.Duration) {
		for range n {
			_, _ = w.Exchange(t.Context(), w.Resolvers()[0], query(site, dns.TypeA))
			c.pass(gap)
		}
	}
	send(100, 100*ms)
	if got, want := w.Traffic(0), (simnet.Traffic{Queries: 100, Peak: 10, Sustained: 10}); got != want {
		t.Errorf("evenly paced: got %+v, want %+v", got, want)
	}
	c.pass(time.Minute)
	send(15, 0)
	if got, want := w.Traffic(0), (simnet.Traffic{Queries: 115, Dropped: 5, Peak: 15, Sustained: 10}); got != want {
		t.Errorf("after a burst: got %+v, want %+v", got, want)
	}
	if !slices.Equal(w.Asked(0), []string{site}) || w.Asked(1) != nil {
		t.Errorf("asked: %q and %q", w.Asked(0), w.Asked(1))
	}

	addr, nobody := w.AddHost(simnet.Host{Serves: []string{site}}), netip.MustParseAddr("10.0.0.1")
	_, _ = w.Ping(t.Context(), addr, 3, 0)
	_, _ = head(t, w, addr, site)
	_, _ = head(t, w, nobody, site)
	if got := w.Probed(); got[addr] != (simnet.Probes{Pings: 3, Connections: 1, Requests: 1}) || got[nobody] != (simnet.Probes{Connections: 1}) {
		t.Errorf("probed: %+v", got)
	}
	w.ResetAccounts()
	if len(w.Probed()) > 0 || w.Traffic(0).Queries > 0 || w.Asked(0) != nil {
		t.Error("the accounts were not reset")
	}
}

func TestJitterAndLoss(t *testing.T) {
	w := simnet.New(simnet.Options{})
	addr := w.AddHost(simnet.Host{RTT: 10 * ms, Jitter: 4 * ms, Loss: 0.25})
	rtts, err := w.Ping(t.Context(), addr, 2000, 0)
	if err != nil || len(rtts) < 1400 || len(rtts) > 1600 {
		t.Fatalf("%d of 2000 were answered: %v", len(rtts), err)
	}
	if least, most := slices.Min(rtts), slices.Max(rtts); least < 10*ms || least > 11*ms || most < 13*ms || most > 14*ms {
		t.Errorf("the RTTs run from %s to %s", least, most)
	}
}

func TestCertificateRunsOut(t *testing.T) {
	c := newClock()
	w := simnet.New(simnet.Options{Now: c.Now})
	addr, end := w.AddHost(simnet.Host{}), c.now.Add(time.Hour)
	w.Publish(simnet.Site{Name: site, Addrs: []netip.Addr{addr}, Page: simnet.Page{Expires: end}})
	if reply, err := head(t, w, addr, site); err != nil || !reply.Expires.Equal(end) {
		t.Errorf("in time: %+v, %v", reply, err)
	}
	c.pass(2 * time.Hour)
	if _, err := head(t, w, addr, site); !errors.Is(err, probe.ErrExpired) {
		t.Errorf("too late: %v", err)
	}
}

func TestFaults(t *testing.T) {
	w := simnet.New(simnet.Options{})
	v4, v6 := w.AddHost(simnet.Host{RTT: 30 * ms}), w.AddHost(simnet.Host{RTT: 30 * ms, Family: simnet.IPv6})
	for fault, want := range map[simnet.Fault]string{
		0:                   "ping4 ping6 tcp dns forwarder",
		simnet.NoICMP:       "tcp dns forwarder",
		simnet.NoPermission: "unsent tcp dns forwarder",
		simnet.NoTCP:        "ping4 ping6 dns forwarder",
		simnet.NoIPv6:       "ping4 tcp dns forwarder",
		simnet.NoUplink:     "servfail",
		simnet.Proxy:        "ping4 ping6 proxy dns forwarder",
	} {
		w.SetFaults(fault)
		var got []string
		note := func(what string, happened bool) {
			if happened {
				got = append(got, what)
			}
		}
		rtts, err := w.Ping(t.Context(), v4, 1, 0)
		note("ping4", len(rtts) == 1)
		note("unsent", errors.Is(err, probe.ErrUnsent))
		rtts, _ = w.Ping(t.Context(), v6, 1, 0)
		note("ping6", len(rtts) == 1)
		took, err := w.Connect(t.Context(), netip.AddrPortFrom(v4, 443))
		note("tcp", err == nil && took == 30*ms)
		note("proxy", err == nil && took < ms)
		_, err = w.Exchange(t.Context(), w.Resolvers()[0], query(site, dns.TypeA))
		note("dns", err == nil)
		rcode := ask(t, w, w.Forwarder(), query(site, dns.TypeA)).Rcode
		note("forwarder", rcode == dns.RcodeNameError)
		note("servfail", rcode == dns.RcodeServerFailure)
		if fmt.Sprint(got) != "["+want+"]" {
			t.Errorf("fault %06b: got %s, want %s", fault, got, want)
		}
	}
}

func TestTimedCallsTakeTheirTime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := simnet.New(simnet.Options{Sleep: clock.System{}.Sleep})
		addr := w.AddHost(simnet.Host{RTT: 40 * ms, Serves: []string{site}})
		takes := func(what string, want time.Duration, call func()) {
			start := time.Now()
			call()
			if time.Since(start) != want {
				t.Errorf("%s took %s, want %s", what, time.Since(start), want)
			}
		}
		takes("ten pings", 490*ms, func() { _, _ = w.Ping(t.Context(), addr, 10, 50*ms) })
		takes("HEAD over TLS", 120*ms, func() { _, _ = head(t, w, addr, site) })

		resolver := w.Resolvers()[0]
		takes("a query", w.RTT(resolver.Addr.Addr()), func() { ask(t, w, resolver, query(site, dns.TypeA)) })
		w.Kill(resolver.Addr.Addr())
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		takes("silence", time.Second, func() {
			if _, err := w.Exchange(ctx, resolver, query(site, dns.TypeA)); !errors.Is(err, context.DeadlineExceeded) {
				t.Errorf("a dead resolver: %v", err)
			}
		})
	})
}
