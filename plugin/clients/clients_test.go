package clients

import (
	"bytes"
	"context"
	stdlog "log"
	"net"
	"net/netip"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/coredns/caddy"
	"github.com/coredns/coredns/core/dnsserver"
	"github.com/coredns/coredns/plugin"
	"github.com/coredns/coredns/plugin/pkg/dnstest"
	"github.com/coredns/coredns/plugin/test"
	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/environ"
	"github.com/activedns/activedns/plugin/internal/networks"
)

// guarded returns a function that tells what becomes of a client's query.
func guarded(t *testing.T, directive string) func(client string, tcp bool) string {
	c := caddy.NewTestController("dns", directive)
	if directive != "" {
		if err := setup(c); err != nil {
			t.Fatal(err)
		}
	}
	Guard(c)
	h := dnsserver.GetConfig(c).Plugin[0](plugin.HandlerFunc(func(_ context.Context, w dns.ResponseWriter, r *dns.Msg) (int, error) {
		return 0, w.WriteMsg(new(dns.Msg).SetReply(r))
	}))
	return func(client string, tcp bool) string {
		w := dnstest.NewRecorder(&test.ResponseWriter{RemoteIP: client, TCP: tcp})
		if _, err := h.ServeDNS(t.Context(), w, new(dns.Msg).SetQuestion("example.com.", dns.TypeA)); err != nil || w.Msg == nil {
			return "dropped"
		}
		return dns.RcodeToString[w.Msg.Rcode]
	}
}

func TestWhoIsAdmitted(t *testing.T) {
	for directive, clients := range map[string]map[string]string{
		"":                                      {"127.0.0.1": "NOERROR", "100.64.1.1": "NOERROR", "fd00::1": "NOERROR", "203.0.113.9": "REFUSED"},
		"clients 203.0.113.0/24":                {"203.0.113.9": "NOERROR", "::ffff:203.0.113.9": "NOERROR", "10.0.0.1": "REFUSED"},
		"clients local\nclients 2001:db8::1/32": {"10.0.0.1": "NOERROR", "2001:db8:5::5": "NOERROR", "3fff::1": "REFUSED"},
	} {
		ask := guarded(t, directive)
		for client, want := range clients {
			if got := ask(client, false); got != want {
				t.Errorf("%q gives %s %s, want %s", directive, client, got, want)
			}
		}
	}
}

func TestOnLinkNetworksAreLocal(t *testing.T) {
	interfaces := func() ([]net.Addr, error) {
		return []net.Addr{&net.IPNet{IP: net.IPv4(203, 0, 113, 7), Mask: net.CIDRMask(25, 32)}}, nil
	}
	list := networks.New([]netip.Prefix{netip.MustParsePrefix("::/0")}, true, time.Now, interfaces)
	if !list.Owns(netip.MustParseAddr("203.0.113.100")) || list.Admits(netip.MustParseAddr("203.0.113.200")) {
		t.Error("the link's network is misread")
	}
	if stranger := netip.MustParseAddr("3fff::1"); !list.Admits(stranger) || list.Owns(stranger) {
		t.Error("admitting everyone must not make every address ours")
	}
}

func TestARefusalIsLoggedOnceWithItsRemedy(t *testing.T) {
	var logged bytes.Buffer
	stdlog.SetOutput(&logged)
	defer stdlog.SetOutput(os.Stderr)
	ask := guarded(t, "clients 10.0.0.0/8")
	for range 100 {
		ask("203.0.113.9", false)
	}
	if got := logged.String(); strings.Count(got, "\n") != 1 || !strings.Contains(got, "clients 10.0.0.0/8 203.0.113.9/32") {
		t.Fatalf("the log has %q", got)
	}
}

func TestRateLimit(t *testing.T) {
	now := time.Now()
	defer environ.Use(environ.Env{Now: func() time.Time { return now }})()
	ask := guarded(t, "clients local {\nrate_limit 5\n}")
	answered := func() (n int) {
		for range 50 {
			if ask("10.0.0.1", false) == "NOERROR" {
				n++
			}
		}
		return n
	}
	if n := answered(); n != 5*burstSeconds || ask("10.0.0.1", false) != "dropped" || ask("10.0.0.1", true) != "REFUSED" {
		t.Fatalf("%d of a burst were answered", n)
	}
	if ask("10.0.0.2", false) != "NOERROR" {
		t.Fatal("another client suffers")
	}
	now = now.Add(time.Second)
	if n := answered(); n != 5 {
		t.Fatalf("%d were answered in the next second", n)
	}
}
