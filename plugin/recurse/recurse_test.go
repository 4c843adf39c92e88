package recurse

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/coredns/caddy"
	"github.com/coredns/coredns/core/dnsserver"
	_ "github.com/coredns/coredns/plugin/bind"
	"github.com/miekg/dns"
	"github.com/prometheus/client_golang/prometheus"

	"github.com/activedns/activedns/internal/dnsclient"
	"github.com/activedns/activedns/internal/environ"
	"github.com/activedns/activedns/plugin/internal/host"
	"github.com/activedns/activedns/recursor"
)

func TestMain(m *testing.M) {
	dnsserver.Directives = []string{"bind", "clients", name}
	caddy.Quiet, dnsserver.Quiet = true, true
	os.Exit(m.Run())
}

func file(t *testing.T, text string) string {
	path := filepath.Join(t.TempDir(), "file")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func parseText(text string) (recursor.Config, error) {
	c := caddy.NewTestController("dns", text)
	c.Next()
	s, err := parse(c)
	return s.Config, err
}

func TestEveryOption(t *testing.T) {
	got, err := parseText(fmt.Sprintf(`recurse {
		hints %s
		trust_anchor %s
		trust_anchor %[2]s
		insecure Corp.example. lab.example
		minimise off
		min_ttl 5
		max_ttl 1h
		source 198.18.0.9 2001:2::9
		ipv6 off
		validation_time 2026-01-02T16:04:05+01:00
		cache_size 2GiB
		serve_stale off
		not_local 10.in-addr.arpa
		dns64 64:ff9b::/96
		glue any
		max_negative_ttl 0
		aggressive_nsec off
		udp_size 1400
	}`, file(t, "ns. A 198.18.0.1"), file(t, ". DS 1 8 2 AB")))
	if err != nil || len(got.Hints) != 1 || len(got.Anchors) != 2 {
		t.Fatalf("got %+v, %v", got, err)
	}
	want := recursor.Config{
		Hints: got.Hints, Anchors: got.Anchors, StateDir: got.StateDir, Insecure: []string{"corp.example", "lab.example"},
		NoMinimise: true, MinTTL: 5 * time.Second, MaxTTL: time.Hour, IPv6: recursor.IPv6Off,
		Sources:        []netip.Addr{netip.MustParseAddr("198.18.0.9"), netip.MustParseAddr("2001:2::9")},
		ValidationTime: time.Date(2026, 1, 2, 15, 4, 5, 0, time.UTC), CacheSize: 2 << 30, MaxStale: -1,
		NotLocal: []string{"10.in-addr.arpa"}, DNS64: netip.MustParsePrefix("64:ff9b::/96"), AnyGlue: true,
		MaxNegativeTTL: -1, NoAggressiveNSEC: true, UDPSize: 1400,
	}
	if !reflect.DeepEqual(got, want) {
		t.Errorf(" got %+v\nwant %+v", got, want)
	}
}

func TestMistakesNameLineAndCause(t *testing.T) {
	for line, want := range map[string]string{
		"hints /no/such/file":                      "no such file",
		"hints " + t.TempDir():                     "is a directory",
		"hints " + file(t, "\nns. A 1.2.3"):        "line: 2",
		"trust_anchor " + file(t, "ns. A 1.2.3.4"): "no DS or DNSKEY",
		"minimize on":                              `no option "minimize"`,
		"minimise yes":                             "on or off",
		"ipv6 4":                                   "auto, on or off",
		"min_ttl -1":                               "is not a time",
		"udp_size 511":                             "from 512 to 4096",
		"max_ttl 0":                                "is not a time",
		"source 198.18.0.1 198.18.0.2":             "at most one",
		"source 224.0.0.1":                         "cannot be sent from",
		"validation_time yesterday":                "such as 2026",
		"cache_size 512":                           "from 1MB",
		"cache_size 99999999999999GB":              "from 1MB",
		"cache_size 2MK":                           "from 1MB",
		"dns64 64:ff9b::/80":                       "IPv6 prefix",
		"insecure a..b":                            "not a domain name",
	} {
		if _, err := parseText("recurse {\n" + line + "\n}"); err == nil || !strings.Contains(err.Error(), want) || !strings.Contains(err.Error(), "Testfile:2") {
			t.Errorf("%s: got %v, want %q", line, err, want)
		}
	}
	for _, lines := range []string{"min_ttl 60\nmax_ttl 30", "trust_anchor off\ntrust_anchor " + file(t, ". DS 1 8 2 AB")} {
		if _, err := parseText("recurse {\n" + lines + "\n}"); err == nil {
			t.Errorf("%q was accepted", lines)
		}
	}
}

// root is a network whose every server answers every name.
type root struct{ queries atomic.Int32 }

func (r *root) Exchange(_ context.Context, _ dnsclient.Server, query *dns.Msg) (*dns.Msg, error) {
	r.queries.Add(1)
	reply := new(dns.Msg).SetReply(query)
	rr, err := dns.NewRR(query.Question[0].Name + " 3600 A 192.0.2.1")
	reply.Authoritative, reply.Answer = true, []dns.RR{rr}
	return reply, err
}

func corefile(text string) caddy.Input {
	return caddy.CaddyfileInput{Contents: []byte(text), ServerTypeName: "dns"}
}

func block(zone, options string) string {
	return zone + " {\nbind 127.0.0.1\nrecurse {\ntrust_anchor off\n" + options + "\n}\n}\n"
}

// server is CoreDNS on loopback.
type server struct {
	*caddy.Instance
	t       *testing.T
	network root
}

func start(t *testing.T, text string) *server {
	s := &server{t: t}
	t.Cleanup(environ.Use(environ.Env{DNS: &s.network}))
	var err error
	s.Instance, err = caddy.Start(corefile(text))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		s.ShutdownCallbacks()
		if err := s.Stop(); err != nil || len(host.Recursors()) > 0 {
			t.Errorf("stopping: %v, with %d recursors left", err, len(host.Recursors()))
		}
	})
	return s
}

func (s *server) reload(text string) (err error) {
	s.Instance, err = s.Restart(corefile(text))
	return err
}

// fetches asks for a name, and reports whether that took the network.
func (s *server) fetches() bool {
	before := s.network.queries.Load()
	client := dns.Client{Net: "tcp", Timeout: time.Minute}
	reply, _, err := client.Exchange(new(dns.Msg).SetQuestion("www.example.", dns.TypeA), s.Servers()[0].Addr().String())
	if err != nil || len(reply.Answer) != 1 {
		s.t.Fatalf("got %v, %v", reply, err)
	}
	return s.network.queries.Load() > before
}

// busyBlock passes setup, and fails when it comes to listen.
func busyBlock(t *testing.T) string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { listener.Close() })
	return block(fmt.Sprint(".:", listener.Addr().(*net.TCPAddr).Port), "min_ttl 9")
}

func TestCacheOutlivesAReload(t *testing.T) {
	s := start(t, block(".:0", "")+block("other.:0", "max_ttl 86400"))
	if n := len(host.Recursors()); n != 1 || s.network.queries.Load() > 0 {
		t.Fatalf("%d recursors for equal options, and %d queries before any client's", n, s.network.queries.Load())
	}
	if !s.fetches() || s.fetches() {
		t.Fatal("the answer was not fetched once")
	}
	if err := s.reload(block(".:0", "minimise on")); err != nil || s.fetches() {
		t.Errorf("the cache was lost in a reload: %v", err)
	}
	for _, bad := range []string{block(".:0", "min_ttl x"), busyBlock(t)} {
		if err := s.reload(bad); err == nil || s.fetches() || len(host.Recursors()) != 1 {
			t.Errorf("after a failed reload (%v) there are %d recursors, or the cache was lost", err, len(host.Recursors()))
		}
	}
	if err := s.reload(block(".:0", "max_ttl 60")); err != nil || !s.fetches() || len(host.Recursors()) != 1 {
		t.Errorf("new options did not bring one new recursor: %v", err)
	}
}

func TestFailedReloadThatAddsTheDirectiveLeavesNothing(t *testing.T) {
	s := start(t, ".:0 {\nbind 127.0.0.1\nclients local\n}")
	if err := s.reload(busyBlock(t)); err == nil || len(host.Recursors()) != 0 {
		t.Errorf("%v, with %d recursors", err, len(host.Recursors()))
	}
}

func TestOperatorReachesTheRecursor(t *testing.T) {
	s := start(t, block(".:0", ""))
	s.fetches()
	r := host.Recursors()[0]
	if r.Problem() != "" {
		t.Errorf("got the problem %q", r.Problem())
	}
	if r.Flush("www.example", false) != 1 || !s.fetches() {
		t.Error("the name was not flushed")
	}
}

func TestTheManualHasEveryMetric(t *testing.T) {
	page, err := os.ReadFile("../../docs/reference/metrics.md")
	if err != nil {
		t.Fatal(err)
	}
	want := []string{}
	for _, event := range recursor.Events() {
		want = append(want, event.Name())
	}
	start(t, block(".:0", "")).fetches()
	families, err := prometheus.DefaultGatherer.Gather()
	if err != nil {
		t.Fatal(err)
	}
	cached := 0.0
	for _, family := range families {
		if strings.HasPrefix(family.GetName(), "coredns_recurse_") {
			want = append(want, family.GetName())
		}
		if family.GetName() == "coredns_recurse_cache_bytes" {
			cached = family.GetMetric()[0].GetGauge().GetValue()
		}
	}
	if cached == 0 {
		t.Error("the metrics show an empty cache")
	}
	for _, text := range want {
		if !strings.Contains(string(page), "`"+text+"`") {
			t.Errorf("the manual lacks %s", text)
		}
	}
}
