package plugin

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/coredns/caddy"
	"github.com/coredns/caddy/caddyfile"
	"github.com/coredns/coredns/core/dnsserver"
	coredns "github.com/coredns/coredns/plugin"
	clog "github.com/coredns/coredns/plugin/pkg/log"
	"github.com/coredns/coredns/plugin/pkg/nonwriter"
	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/admin"
	"github.com/activedns/activedns/internal/clock"
	"github.com/activedns/activedns/internal/engine"
	"github.com/activedns/activedns/internal/environ"
	"github.com/activedns/activedns/internal/simnet"
	"github.com/activedns/activedns/plugin/internal/chain"
	"github.com/activedns/activedns/table"
)

const (
	site = "www.shop.com"
	cdn  = "shop.cdn-one.net"
	ms   = time.Millisecond
	day  = 24 * time.Hour
)

var loopback = netip.MustParseAddr("127.0.0.1")

func TestMain(m *testing.M) {
	clog.Discard()
	os.Exit(m.Run())
}

// rig is the directive in a simulated world and in simulated time, with the
// campus's own resolver as the next plugin.
type rig struct {
	*testing.T
	*simnet.World
	dir        string
	deployment *deployment
	handler    coredns.Handler
	// upstream, if set, stands in for the campus's resolver.
	upstream atomic.Pointer[func(context.Context, *dns.Msg) (*dns.Msg, error)]
	lookups  atomic.Int64
}

func simulate(t *testing.T, name string, test func(*rig)) { simulateIn(t, name, simnet.New, test) }

func simulateIn(t *testing.T, name string, world func(simnet.Options) *simnet.World, test func(*rig)) {
	t.Run(name, func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			r := &rig{T: t, World: world(simnet.Options{Sleep: clock.System{}.Sleep}), dir: t.TempDir()}
			defer environ.Use(environ.Env{DNS: r.World, Probes: r.World})()
			defer r.stop()
			test(r)
		})
	})
}

// host adds an IPv4 web server that serves some names.
func (r *rig) host(rtt time.Duration, serves ...string) netip.Addr {
	return r.AddHost(simnet.Host{RTT: rtt, Serves: serves})
}

// mismapped publishes a name at a far host, and has two resolvers give a near one.
func (r *rig) mismapped(name string) (far, near netip.Addr) {
	far, near = r.host(80*ms), r.host(10*ms, name)
	r.Publish(simnet.Site{Name: name, Addrs: list(far)})
	r.offer(name, near)
	return far, near
}

// offer has two resolvers give addrs for a name, under the owner's target.
func (r *rig) offer(name string, addrs ...netip.Addr) {
	r.Tell(name, simnet.Answer{Target: r.Owner(name, simnet.IPv4).Target, Addrs: addrs}, 0, 1)
}

func list(addrs ...netip.Addr) []netip.Addr { return addrs }

// launch starts the directive with more options, and a seed list if there are names.
func (r *rig) launch(options string, names ...string) {
	r.Helper()
	if len(names) > 0 {
		seed := filepath.Join(r.dir, "seed.txt")
		if err := os.WriteFile(seed, []byte(strings.Join(names, "\n")+"\n"), 0o600); err != nil {
			r.Fatal(err)
		}
		options += "\nseed " + seed
	}
	c := caddy.NewTestController("dns", fmt.Sprintf("activedns {\ndata %s\nadmin off\nresolvers %s\nallow %s\n%s\n}",
		r.dir, strings.Join(r.ResolverArgs(), " "), strings.Join(simnet.AllowArgs(), " "), options))
	if err := setup(c); err != nil {
		r.Fatal(err)
	}
	plugins := dnsserver.GetConfig(c).Plugin
	r.handler = plugins[len(plugins)-1](coredns.HandlerFunc(r.forward))
	replaced := r.deployment
	r.deployment = c.Get(deploymentKey{}).(*deployment)
	r.deployment.connect(c, []caddyfile.ServerBlock{{Keys: []string{"."}}})
	running.propose(r.deployment)
	if replaced != nil {
		running.stop(replaced)
	}
}

// start is launch, and waits for the first cycle.
func (r *rig) start(options string, names ...string) {
	r.Helper()
	r.launch(options, names...)
	r.settle()
}

func (r *rig) stop() {
	if r.deployment != nil {
		running.stop(r.deployment)
	}
	time.Sleep(time.Minute) // for lookups that are still timing out
}

// pause stops the server for a while, which is quicker to simulate than to run it.
func (r *rig) pause(span time.Duration) {
	r.stop()
	time.Sleep(span)
}

func (r *rig) forward(ctx context.Context, w dns.ResponseWriter, query *dns.Msg) (int, error) {
	r.lookups.Add(1)
	exchange := func(ctx context.Context, query *dns.Msg) (*dns.Msg, error) {
		return r.Exchange(ctx, r.Forwarder(), query)
	}
	if other := r.upstream.Load(); other != nil {
		exchange = *other
	}
	reply, err := exchange(ctx, query)
	if err != nil {
		return dns.RcodeServerFailure, err
	}
	return dns.RcodeSuccess, w.WriteMsg(reply)
}

func (r *rig) setUpstream(exchange func(context.Context, *dns.Msg) (*dns.Msg, error)) {
	r.upstream.Store(&exchange)
}

// freezeUpstream keeps the owners' answers as they are, whatever becomes of the network.
func (r *rig) freezeUpstream(names ...string) {
	replies := map[dns.Question]*dns.Msg{}
	for _, name := range names {
		for _, qtype := range []uint16{dns.TypeA, dns.TypeAAAA, dns.TypeHTTPS} {
			query := new(dns.Msg).SetQuestion(name+".", qtype)
			replies[query.Question[0]] = r.Respond(r.Forwarder().Addr.Addr(), query, false)
		}
	}
	r.setUpstream(func(_ context.Context, query *dns.Msg) (*dns.Msg, error) {
		return replies[query.Question[0]].Copy(), nil
	})
}

func (r *rig) site() *admin.Site      { return running.Sites()[0] }
func (r *rig) engine() *engine.Engine { return r.site().Engine }

func (r *rig) settle() {
	r.Helper()
	r.within(time.Hour, "the worker to finish", func() bool { return !r.site().Status().Measuring })
}

// within looks once a second, and fails the test if ok does not hold in time.
func (r *rig) within(limit time.Duration, what string, ok func() bool) {
	r.Helper()
	for began := time.Now(); ; time.Sleep(time.Second) {
		synctest.Wait()
		if ok() {
			return
		}
		if time.Since(began) >= limit {
			r.Fatalf("waited %v for %s", limit, what)
		}
	}
}

func (r *rig) send(from netip.Addr, query *dns.Msg) *dns.Msg {
	addr := net.UDPAddrFromAddrPort(netip.AddrPortFrom(from, 4000))
	w := nonwriter.New(chain.Unconnected(addr, addr))
	if rcode, _ := r.handler.ServeDNS(r.Context(), w, query); w.Msg == nil {
		return new(dns.Msg).SetRcode(query, rcode)
	}
	return w.Msg
}

func (r *rig) query(name string, qtype uint16, do bool) *dns.Msg {
	return r.send(loopback, new(dns.Msg).SetQuestion(name+".", qtype).SetEdns0(1232, do))
}

func (r *rig) ask(name string) []netip.Addr { return addrsOf(r.query(name, dns.TypeA, false)) }

func addrsOf(reply *dns.Msg) []netip.Addr {
	var addrs []netip.Addr
	for _, rr := range reply.Answer {
		switch rr := rr.(type) {
		case *dns.A:
			addrs = append(addrs, netip.MustParseAddr(rr.A.String()))
		case *dns.AAAA:
			addrs = append(addrs, netip.MustParseAddr(rr.AAAA.String()))
		}
	}
	return addrs
}

func typesOf(records []dns.RR) string {
	var types []string
	for _, rr := range records {
		types = append(types, dns.TypeToString[rr.Header().Rrtype])
	}
	return strings.Join(types, " ")
}

// expect checks the addresses of an answer, in their order.
func (r *rig) expect(name string, want ...netip.Addr) {
	r.Helper()
	if got := r.ask(name); !slices.Equal(got, want) {
		r.Fatalf("%s gets %v, want %v\n%+v", name, got, want, r.site().Explain(r.Context(), name))
	}
}

// await asks once a second until the answer is that.
func (r *rig) await(limit time.Duration, name string, want ...netip.Addr) {
	r.Helper()
	r.within(limit, fmt.Sprintf("%s to get %v", name, want), func() bool { return slices.Equal(r.ask(name), want) })
}

// keepAsking keeps a name in use for a while.
func (r *rig) keepAsking(name string, span time.Duration) {
	for began := time.Now(); time.Since(began) < span; time.Sleep(min(span, time.Minute)) {
		r.ask(name)
	}
}

func (r *rig) candidates(name string) []admin.Candidate {
	var all []admin.Candidate
	for _, record := range r.site().Explain(r.Context(), name).Records {
		all = append(all, record.Candidates...)
	}
	return all
}

// candidate returns the zero value for an address that the name does not have.
func (r *rig) candidate(name string, addr netip.Addr) admin.Candidate {
	for _, c := range r.candidates(name) {
		if c.Addr == addr {
			return c
		}
	}
	return admin.Candidate{}
}

func (r *rig) expectReason(name string, addr netip.Addr, part string) {
	r.Helper()
	if got := r.candidate(name, addr).Reason; !strings.Contains(got, part) {
		r.Fatalf("the reason for %s is %q, want it to say %q", addr, got, part)
	}
}

// leaked reports whether any public resolver was asked for a name.
func (r *rig) leaked(name string) bool {
	for i := range r.Resolvers() {
		if slices.Contains(r.Asked(i), name) {
			return true
		}
	}
	return false
}

func (r *rig) evictions(reason table.Reason) []table.Eviction {
	return slices.DeleteFunc(slices.Clone(r.site().Evictions()), func(e table.Eviction) bool { return e.Reason != reason })
}

func (r *rig) probes() (total int) {
	for addr, p := range r.Probed() {
		if !slices.Contains(r.DNSHosts(), addr) {
			total += p.Pings + p.Connections
		}
	}
	return total
}

// many publishes n mismapped names, each in a domain and in networks of its own.
func (r *rig) many(n int) (names []string, far, near []netip.Addr) {
	for i := range n {
		name := fmt.Sprintf("www.site%d.com", i)
		f, n := r.mismapped(name)
		names, far, near = append(names, name), append(far, f), append(near, n)
	}
	return names, far, near
}
