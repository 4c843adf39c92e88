package server

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"net/http"
	"net/netip"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/coredns/coredns/plugin/pkg/reuseport"
	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/admin"
	"github.com/activedns/activedns/internal/environ"
	"github.com/activedns/activedns/internal/simnet"
	"github.com/activedns/activedns/internal/testenv"
)

// campus is the real server on loopback, in a simulated world.
type campus struct {
	testing.TB
	world     *simnet.World
	far, near netip.Addr
	dir       string
	port      int
	admin     admin.Client
	server    *Server
	clock     atomic.Int64 // it stands still unless a test moves it
}

// newCampus maps every name to a far host, while two resolvers know a near one.
func newCampus(t testing.TB, names ...string) *campus {
	c := &campus{TB: t, dir: t.TempDir(), port: testenv.FreePort(t)}
	c.clock.Store(time.Now().Unix())
	c.world = simnet.New(simnet.Options{Now: c.now})
	c.admin.Addr = fmt.Sprintf("127.0.0.1:%d", testenv.FreePort(t))
	c.far = c.world.AddHost(simnet.Host{RTT: 80 * time.Millisecond})
	c.near = c.world.AddHost(simnet.Host{RTT: 10 * time.Millisecond, Serves: names})
	for _, name := range names {
		c.world.Publish(simnet.Site{Name: name, Addrs: []netip.Addr{c.far}})
		c.world.Tell(name, simnet.Answer{Addrs: []netip.Addr{c.near}}, 0, 1)
	}
	write(t, filepath.Join(c.dir, "seed"), strings.Join(names, "\n")+"\n")
	write(t, filepath.Join(c.dir, "hints"), c.world.RootHints())
	t.Cleanup(environ.Use(environ.Env{Now: c.now, DNS: c.world, Probes: c.world}))
	return c
}

func (c *campus) now() time.Time { return time.Unix(c.clock.Load(), 0) }

// configure writes a Corefile with more options, more directives and more blocks.
func (c *campus) configure(options, directives, blocks string) Source {
	text := `.:PORT {
		bind 127.0.0.1
		activedns {
			data DIR
			seed DIR/seed
			resolver_rate 1000
			resolvers ` + strings.Join(c.world.ResolverArgs(), " ") + `
			allow ` + strings.Join(simnet.AllowArgs(), " ") + `
			admin ` + c.admin.Addr + "\n" + options + `
		}
		recurse {
			hints DIR/hints
			trust_anchor off
		}
		` + directives + "\n}\n" + blocks
	text = strings.NewReplacer("PORT", fmt.Sprint(c.port), "DIR", c.dir).Replace(text)
	return Source{Path: write(c.TB, filepath.Join(c.dir, "Corefile"), text)}
}

func (c *campus) start(source Source) {
	c.Helper()
	var err error
	c.server, err = Start(source)
	if err != nil {
		c.Fatal(err)
	}
	c.Cleanup(c.stop)
	c.eventually("the first cycle", func() bool { return !c.status().Measuring })
}

func (c *campus) stop() {
	if c.server != nil {
		if err := c.server.Stop(); err != nil {
			c.Error(err)
		}
		c.server = nil
	}
}

func (c *campus) status() admin.Status {
	c.Helper()
	status, err := c.admin.Status(c.Context())
	if err != nil {
		c.Fatal(err)
	}
	return status
}

func (c *campus) eventually(what string, ok func() bool) {
	c.Helper()
	for deadline := time.Now().Add(time.Minute); !ok(); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			c.Fatal("gave up waiting for " + what)
		}
	}
}

func (c *campus) query(name string) *dns.Msg {
	c.Helper()
	client := dns.Client{Timeout: 20 * time.Second}
	reply, _, err := client.Exchange(new(dns.Msg).SetQuestion(name+".", dns.TypeA), fmt.Sprintf("127.0.0.1:%d", c.port))
	if err != nil {
		c.Fatal(err)
	}
	return reply
}

// expect checks the first address of an answer, or its rcode if it has none.
func (c *campus) expect(name, want string) {
	c.Helper()
	reply := c.query(name)
	got := dns.RcodeToString[reply.Rcode]
	if len(reply.Answer) > 0 {
		got = dns.Field(reply.Answer[0], 1)
	}
	if got != want {
		c.Fatalf("%s gets %s, want %s", name, got, want)
	}
}

func TestADamagedTableGetsAMessageAndDNSGoesOn(t *testing.T) {
	c := newCampus(t, "www.shop.com")
	source, path := c.configure("", "", ""), filepath.Join(c.dir, "table.db")
	told := func() bool { return strings.Contains(fmt.Sprint(c.status().Problems), path+" is unreadable") }
	c.start(source)
	whole, _ := os.ReadFile(path)
	write(t, path, "") // as cp does first
	if _, err := c.admin.Give(t.Context(), admin.Remeasure, admin.OrderRequest{All: true}); err != nil {
		t.Fatal(err)
	}
	c.eventually("the message", told)
	c.expect("www.shop.com", c.near.String())
	c.stop()

	for seed := range uint64(3) {
		random, damaged := rand.New(rand.NewPCG(seed, 0)), bytes.Clone(whole)
		for page := range slices.Chunk(damaged[2*os.Getpagesize():], os.Getpagesize()) {
			page[random.IntN(10)] ^= byte(1 + random.IntN(255))
		}
		write(t, path, string(damaged))
		c.start(source)
		c.eventually("the message", told)
		c.expect("www.shop.com", c.near.String())
		c.stop()
	}
}

const (
	localData = `
		hosts {
			203.0.113.1 hosted.shop.com
			fallthrough
		}
		template IN ANY ads.shop.com {
			rcode NXDOMAIN
		}
		rewrite name exact renamed.shop.com hosted.shop.com
		acl secret.shop.com {
			block
		}
		cache`
	otherBlock = `campus.com:PORT {
		bind 127.0.0.1
		template IN A {
			answer "{{ .Name }} 60 IN A 203.0.113.2"
		}
	}`
)

var localNames = []string{"hosted.shop.com", "ads.shop.com", "renamed.shop.com", "www.campus.com"}

func TestRule2LocalNamesStayLocal(t *testing.T) {
	c := newCampus(t, append(localNames, "www.shop.com")...)
	c.start(c.configure("", localData, otherBlock))
	if asked := c.world.Asked(0); !slices.Equal(asked, []string{"www.shop.com"}) {
		t.Fatalf("a public resolver was asked for %v", asked)
	}
}

func TestRule2AZoneWithItsOwnForwarder(t *testing.T) {
	c := newCampus(t, "www.shop.com", "www.campus.com")
	c.start(c.configure("", "forward campus.com 127.0.0.1:1", ""))
	explanation, err := c.admin.Explain(t.Context(), "www.campus.com")
	if err != nil || !strings.Contains(explanation.Reason, "local data") || len(c.world.Asked(0)) != 1 {
		t.Fatalf("got %+v, %v", explanation, err)
	}
}

func TestRule2OurOwnNetworks(t *testing.T) {
	c := newCampus(t, "www.shop.com", "www.campus.com")
	c.world.Publish(simnet.Site{Name: "www.campus.com", Addrs: []netip.Addr{c.far, netip.MustParseAddr("128.66.0.1")}})
	c.start(c.configure("", "clients 127.0.0.1 128.66.0.0/16", ""))
	if asked := c.world.Asked(0); !slices.Equal(asked, []string{"www.shop.com"}) {
		t.Fatalf("a public resolver was asked for %v", asked)
	}
}

func TestRule9AProofIsNotLentToAnotherName(t *testing.T) {
	c := newCampus(t, "www.shop.com")
	write(t, filepath.Join(c.dir, "zone"), "@ 60 SOA ns root 1 60 60 60 60\nfiled 60 CNAME www.shop.com.\n")
	c.start(c.configure("", `
		rewrite name exact renamed.shop.com www.shop.com
		file DIR/zone lab.com
		dns64 {
			allow_ipv4
		}`, `campus.com:PORT {
		bind 127.0.0.1
		template IN A {
			answer "{{ .Name }} 60 IN CNAME www.shop.com."
		}
	}`))
	c.expect("WWW.shop.com", c.near.String())
	for _, name := range []string{"renamed.shop.com", "filed.lab.com", "www.campus.com"} {
		if answer := fmt.Sprint(c.query(name).Answer); strings.Contains(answer, c.near.String()) || !strings.Contains(answer, c.far.String()) {
			t.Errorf("%s gets %s, want only the owner's %s", name, answer, c.far)
		}
	}

	// dns64 looks up the very name that was asked for.
	reply, err := dns.Exchange(new(dns.Msg).SetQuestion("www.shop.com.", dns.TypeAAAA), fmt.Sprintf("127.0.0.1:%d", c.port))
	if err != nil || len(reply.Answer) == 0 || !bytes.HasSuffix(reply.Answer[0].(*dns.AAAA).AAAA, c.near.AsSlice()) {
		t.Errorf("dns64 gives %v, %v, want it made from %s", reply, err, c.near)
	}
}

func TestRule16LocalDataWinsOverTheTable(t *testing.T) {
	c := newCampus(t, append(localNames, "www.shop.com", "secret.shop.com")...)
	c.start(c.configure("", "", ""))
	c.expect("hosted.shop.com", c.near.String())

	c.configure("", localData, otherBlock)
	if err := c.server.Reload(); err != nil {
		t.Fatal(err)
	}
	c.expect("www.shop.com", c.near.String())
	c.expect("hosted.shop.com", "203.0.113.1")
	c.expect("renamed.shop.com", "203.0.113.1")
	c.expect("ads.shop.com", "NXDOMAIN")
	c.expect("secret.shop.com", "REFUSED")
	c.expect("www.campus.com", "203.0.113.2")

	c.configure("", localData+"\nclients 10.0.0.0/8", "")
	if err := c.server.Reload(); err != nil {
		t.Fatal(err)
	}
	c.expect("hosted.shop.com", "REFUSED")
}

func TestReloadKeepsTheTableAndSurvivesABrokenFile(t *testing.T) {
	c := newCampus(t, "www.shop.com")
	c.start(c.configure("", "", ""))
	for options, works := range map[string]bool{"ttl 7": true, "ttl x": false} {
		c.configure(options, "", "")
		if err := c.server.Reload(); (err == nil) != works {
			t.Fatalf("%s: %v", options, err)
		}
		c.expect("www.shop.com", c.near.String())
	}
	// This one fails only when it binds, after its plugins have started.
	c.configure("ttl 3", "", ".:PORT {\nbind fe80::1\nrecurse\n}")
	if c.server.Reload() == nil {
		t.Fatal("it bound a link-local address with no interface")
	}
	if ttl := c.query("www.shop.com").Answer[0].Header().Ttl; ttl != 7 || c.world.Traffic(0).Queries != 1 {
		t.Fatalf("the TTL is %d, after %d queries to a resolver", ttl, c.world.Traffic(0).Queries)
	}
}

func TestReloadsLeaveOneReaderOfABlocklist(t *testing.T) {
	readers := func() int {
		stacks := make([]byte, 8<<20)
		return bytes.Count(stacks[:runtime.Stack(stacks, true)], []byte("created by github.com/coredns/coredns/plugin/hosts."))
	}
	c, before := newCampus(t, "www.shop.com"), readers()
	write(t, filepath.Join(c.dir, "blocklist"), "0.0.0.0 ads.shop.com\n")
	c.start(c.configure("", "hosts DIR/blocklist", ""))
	for _, hosts := range []string{"hosts DIR/blocklist", "hosts DIR/blocklist {\nreload 1h\nfallthrough\n}"} {
		c.configure("", hosts, "")
		if err := c.server.Reload(); err != nil {
			t.Fatal(err)
		}
	}
	c.eventually("one reader to be left", func() bool { return readers() == before+1 })
}

func TestAPortIsNotSharedWithAnotherServer(t *testing.T) {
	addr := fmt.Sprintf("127.0.0.1:%d", testenv.FreePort(t))
	other, err := reuseport.Listen("tcp", addr)
	if err != nil {
		t.Fatal(err)
	}
	defer other.Close()
	_, port, _ := strings.Cut(addr, ":")
	server, err := Start(Source{Path: "Corefile", Text: ".:" + port + " {\nbind 127.0.0.1\nany\n}"})
	if err == nil {
		t.Fatal("it started beside the other, and stopped with", server.Stop())
	}
	if !strings.Contains(err.Error(), "another program listens on dns://"+addr) {
		t.Fatal(err)
	}
}

func TestAnUnreadableStoreIsKeptAndDNSGoesOn(t *testing.T) {
	c := newCampus(t, "www.shop.com")
	junk := bytes.Repeat([]byte("junk"), 10_000)
	path := write(t, filepath.Join(c.dir, "table.db"), string(junk))
	c.start(c.configure("", "", ""))
	c.expect("www.shop.com", c.near.String())
	if problems := c.status().Problems; len(problems) != 1 || !strings.Contains(problems[0], path) {
		t.Fatalf("status shows %q", problems)
	}
	c.stop()
	if now, err := os.ReadFile(path); err != nil || !bytes.Equal(now, junk) {
		t.Fatalf("the file was changed (%v)", err)
	}
}

func TestFlushAndTrace(t *testing.T) {
	c := newCampus(t, "www.shop.com")
	c.start(c.configure("except shop.com", "", ""))
	c.expect("www.shop.com", c.far.String())
	c.world.Drain("www.shop.com", c.near)
	c.expect("www.shop.com", c.far.String())
	if flushed, err := c.admin.Flush(t.Context(), admin.FlushRequest{Name: "Shop.com.", Subtree: true}); err != nil || flushed.Entries == 0 {
		t.Fatalf("got %+v, %v", flushed, err)
	}
	c.expect("www.shop.com", c.near.String())
	trace, err := c.admin.Trace(t.Context(), admin.TraceRequest{Name: "https://www.shop.com/cart"})
	if err != nil || len(trace.Steps) < 3 || len(trace.Answer) != 1 {
		t.Fatalf("got %+v, %v", trace, err)
	}
}

func TestTheAPIGuardsItself(t *testing.T) {
	c := newCampus(t, "www.shop.com")
	c.start(c.configure("", "", ""))
	for _, test := range []struct {
		method, path, host, site string
		want                     int
	}{
		{http.MethodGet, "/api/status", "localhost", "", http.StatusOK},
		{http.MethodGet, "/api/status", "rebound.example", "", http.StatusForbidden},
		{http.MethodGet, "/api/names/a..b", "localhost", "", http.StatusBadRequest},
		{http.MethodPost, "/api/flush", "localhost", "", http.StatusUnauthorized},
		{http.MethodPost, "/api/trace", "localhost", "cross-site", http.StatusForbidden},
	} {
		request, _ := http.NewRequestWithContext(t.Context(), test.method, "http://"+c.admin.Addr+test.path, strings.NewReader(`{"name":"shop.com"}`))
		request.Host = test.host
		request.Header.Set("Sec-Fetch-Site", test.site)
		response, err := new(http.Transport).RoundTrip(request)
		if err != nil {
			t.Fatal(err)
		}
		_ = response.Body.Close()
		if response.StatusCode != test.want {
			t.Errorf("%+v gets %d", test, response.StatusCode)
		}
	}
}
