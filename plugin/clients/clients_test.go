package clients

import (
	"bytes"
	"context"
	stdlog "log"
	"os"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/coredns/caddy"
	"github.com/coredns/coredns/core/dnsserver"
	"github.com/coredns/coredns/plugin"
	_ "github.com/coredns/coredns/plugin/bind"
	"github.com/coredns/coredns/plugin/test"
	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/environ"
)

// started is the block of the last Corefile that had the directive answer.
var started *dnsserver.Config

func TestMain(m *testing.M) {
	dnsserver.Directives = []string{"bind", "clients", "answer"}
	caddy.Quiet, dnsserver.Quiet = true, true
	plugin.Register("answer", func(c *caddy.Controller) error {
		Guard(c)
		started = dnsserver.GetConfig(c)
		started.AddPlugin(func(plugin.Handler) plugin.Handler {
			return plugin.HandlerFunc(func(_ context.Context, w dns.ResponseWriter, r *dns.Msg) (int, error) {
				return 0, w.WriteMsg(new(dns.Msg).SetReply(r))
			})
		})
		return nil
	})
	os.Exit(m.Run())
}

func corefile(directive string) caddy.Input {
	return caddy.CaddyfileInput{Filepath: "Corefile", ServerTypeName: "dns", Contents: []byte(".:0 {\n" + directive + "\nbind 127.0.0.1\nanswer\n}")}
}

// rcodeWriter notes the rcode of a packed reply.
type rcodeWriter struct {
	test.ResponseWriter
	got string
}

func (w *rcodeWriter) Write(wire []byte) (int, error) {
	w.got = dns.RcodeToString[int(wire[3]&0xF)]
	return len(wire), nil
}

// guarded returns a function that tells what becomes of a client's query.
func guarded(t *testing.T, directive string) func(client string, tcp bool) string {
	instance, err := caddy.Start(corefile(directive))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _, _ = instance.Stop(), instance.ShutdownCallbacks() })
	h := started.Handler("clients")
	return func(client string, tcp bool) string {
		w := &rcodeWriter{test.ResponseWriter{RemoteIP: client, TCP: tcp}, "dropped"}
		if _, err := h.ServeDNS(t.Context(), w, new(dns.Msg).SetQuestion("example.com.", dns.TypeA)); err != nil {
			t.Fatal(err)
		}
		return w.got
	}
}

func TestWhoIsAdmitted(t *testing.T) {
	for directive, clients := range map[string]map[string]string{
		"":                                      {"127.0.0.1": "NOERROR", "100.64.1.1": "NOERROR", "fd00::1": "NOERROR", "203.0.113.9": "REFUSED"},
		"clients 203.0.113.0/24":                {"203.0.113.9": "NOERROR", "::ffff:203.0.113.9": "NOERROR", "10.0.0.1": "REFUSED"},
		"clients local\nclients 2001:db8::1/32": {"10.0.0.1": "NOERROR", "2001:db8:5::5": "NOERROR", "3fff::1": "REFUSED"},
		"clients 10.0.0.0/8 !10.1.0.0/16 10.1.1.1": {"10.0.0.1": "NOERROR", "10.1.0.1": "REFUSED", "10.1.1.1": "NOERROR"},
	} {
		ask := guarded(t, directive)
		for client, want := range clients {
			if got := ask(client, false); got != want {
				t.Errorf("%q gives %s %s, want %s", directive, client, got, want)
			}
		}
	}
}

func TestMistakesNameLineAndCause(t *testing.T) {
	for lines, want := range map[string]string{
		"clients 10.0.0.0/33":                                                "Corefile:2.*not a network",
		"clients ! 10.0.0.0/8":                                               "Corefile:2.*no space",
		"clients !!10.0.0.0/8":                                               "Corefile:2.*not a network",
		"clients local {\ngroup \"a b\"\n}":                                  "Corefile:3.*not a name",
		"clients local {\ngroup a b\n}":                                      "Corefile:3.*group NAME",
		"clients local {\ngroup a\ngroup b\n}":                               "Corefile:4.*twice",
		"clients 10.0.0.0/8\nclients !10.0.0.0/8":                            "Corefile:3.*10.0.0.0/8 is both admitted and refused",
		"clients 10.0.0.0/8 {\ngroup a\n}\nclients 10.9.9.9/8 {\ngroup b\n}": "Corefile:5.*10.0.0.0/8 is in the group a already",
	} {
		if err := caddy.ValidateAndExecuteDirectives(corefile(lines), nil, true); err == nil || !regexp.MustCompile(want).MatchString(err.Error()) {
			t.Errorf("%q gives %v, want %q", lines, err, want)
		}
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
	if n := answered(); n != 10 || ask("10.0.0.1", false) != "dropped" || ask("10.0.0.1", true) != "REFUSED" {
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

func TestEachLineHasItsOwnLimit(t *testing.T) {
	now := time.Now()
	defer environ.Use(environ.Env{Now: func() time.Time { return now }})()
	ask := guarded(t, "clients 10.0.0.0/8 {\nrate_limit 2\n}\nclients 10.1.0.0/16 {\nrate_limit 7\n}\nclients 192.168.0.0/16")
	for client, want := range map[string]int{"10.0.0.1": 4, "10.1.0.1": 14, "192.168.0.1": 50} {
		answered := 0
		for range 50 {
			if ask(client, false) == "NOERROR" {
				answered++
			}
		}
		if answered != want {
			t.Errorf("%s got %d answers, want %d", client, answered, want)
		}
	}
}
