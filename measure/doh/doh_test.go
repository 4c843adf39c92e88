package doh_test

import (
	"context"
	"encoding/json"
	"flag"
	"math"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/dnsclient"
	"github.com/activedns/activedns/internal/simnet/dohworld"
	"github.com/activedns/activedns/measure/doh"
)

var seeds = flag.Int("seeds", 10, "the number of simulated runs that are held to the truth")

// tolerance is how far a median may be from the truth.
const tolerance = 0.1

// configure gives the command's defaults.
func configure(w *dohworld.World) doh.Config {
	config := doh.Config{Rounds: 20, Queries: 10, Rate: 20}
	w.Configure(&config)
	return config
}

func measure(t *testing.T, config doh.Config) *doh.Result {
	t.Helper()
	result, err := doh.Run(t.Context(), config)
	if err != nil {
		t.Fatal(err)
	}
	return result
}

func index(t *testing.T, result *doh.Result, server string) int {
	t.Helper()
	for i, res := range result.Resolvers {
		if res.Server == server {
			return i
		}
	}
	t.Fatalf("%s is not in the result", server)
	return 0
}

func text(t *testing.T, result *doh.Result) string {
	t.Helper()
	var out strings.Builder
	if err := result.Report().WriteText(&out); err != nil {
		t.Fatal(err)
	}
	if encoded, err := json.Marshal(result); err != nil || strings.Contains(string(encoded), "null") {
		t.Errorf("the JSON is %s, %v", encoded, err)
	}
	return out.String()
}

func near(got, want float64) bool { return math.Abs(got-want) <= tolerance*want }

// tap lets a test see and change each exchange.
type tap struct {
	dnsclient.Dialer
	see func(server dnsclient.Server, query, reply *dns.Msg)
}

type tapped struct {
	dnsclient.Session
	see func(query, reply *dns.Msg)
}

func (t tap) Dial(ctx context.Context, server dnsclient.Server, connected func()) (dnsclient.Session, error) {
	s, err := t.Dialer.Dial(ctx, server, connected)
	return tapped{s, func(query, reply *dns.Msg) { t.see(server, query, reply) }}, err
}

func (t tapped) Exchange(ctx context.Context, query *dns.Msg) (*dns.Msg, error) {
	reply, err := t.Session.Exchange(ctx, query)
	if err == nil {
		t.see(query, reply)
	}
	return reply, err
}

func TestRecoversRoundTrips(t *testing.T) {
	var worst []float64
	for seed := range uint64(*seeds) {
		w := dohworld.New(seed + 1)
		judged := w.Judge(measure(t, configure(w)))
		// Five plain servers have 4 medians each, seven on TCP have 7, and two on QUIC have 6.
		if want := 5*4 + 7*7 + 2*6; len(judged.Truth) != want {
			t.Fatalf("seed %d: %d medians, want %d", seed+1, len(judged.Truth), want)
		}
		check := judged.Worst()
		worst = append(worst, math.Abs(check.Error))
		if math.Abs(check.Error) > tolerance {
			t.Errorf("seed %d: %+v", seed+1, check)
		}
	}
	slices.Sort(worst)
	t.Logf("the worst error of a run is %.1f%% in the median run, and %.1f%% at most", 100*worst[len(worst)/2], 100*slices.Max(worst))
}

func TestSpread(t *testing.T) {
	result := measure(t, configure(dohworld.New(1)))
	const baseline = 91.2
	for server, want := range map[string]struct {
		each  [4]float64
		plain float64
	}{
		// 3.2 + 9 + 10.5 + 70.2 at first, and then 70.2.
		"https://dns.near.example/dns-query": {[4]float64{92.9, 72.5, 70.4, 70.2}, 70.2},
		// 3.2 + 285.5 + 160.2, and then 160.2.
		"quic://dns.far.example": {[4]float64{448.9, 189.1, 163.1, 160.5}, 160.2},
		// 3.2 + 31 + 63.5 + 105.2 for one query in eight, and 105.2 for the others.
		"tls://dns.old.example": {[4]float64{202.9, 124.7, 117.9, 117.4}, 105.2},
	} {
		spread := result.Resolvers[index(t, result, server)].Spread
		for i, n := range []int{1, 10, 100, 1000} {
			c, each := spread[i], want.each[i]
			if c.Queries != n || math.Abs(c.Millis/each-1) > 0.05 || !near(*c.Multiplier, each/baseline) || math.Abs(*c.Extra-(each-want.plain)) > 0.04*each {
				t.Errorf("%s: %d queries take %v each, %vx and %v more; want %v", server, c.Queries, c.Millis, *c.Multiplier, *c.Extra, each)
			}
		}
	}
}

// The spread is worked out from short connections. Long ones must bear it out.
func TestSpreadMatchesALongRun(t *testing.T) {
	w := dohworld.New(1)
	config := configure(w)
	config.Resolvers, config.Rate = config.Resolvers[1:2], 100
	result := measure(t, config)

	var began, ended time.Time
	config.Rounds, config.Queries = 1, 100
	config.Network = tap{w, func(server dnsclient.Server, _, _ *dns.Msg) {
		ended = config.Clock.Now()
		if server.Transport == dnsclient.UDP {
			began = ended
		}
	}}
	measure(t, config)
	if got, want := result.Resolvers[1].Spread[2].Millis, ended.Sub(began).Seconds()*1000/100; !near(got, want) {
		t.Errorf("100 queries are said to take %v ms each, and took %v", got, want)
	}
}

func TestEveryNameIsAMiss(t *testing.T) {
	for _, wildcard := range []bool{true, false} {
		w := dohworld.New(1)
		w.Wildcard, w.Providers = wildcard, w.Providers[:2]
		result := measure(t, configure(w))
		if want := len(result.Resolvers) * (1 + 20*10); w.Misses != want {
			t.Errorf("with wildcard %v the zone's server got %d queries, want %d", wildcard, w.Misses, want)
		}
		if out := text(t, result); strings.Contains(out, "warnings") {
			t.Errorf("with wildcard %v:\n%s", wildcard, out)
		}
	}
}

func TestWarnsOfAggressiveCaching(t *testing.T) {
	w := dohworld.New(1)
	w.Signed = true
	for _, res := range measure(t, configure(w)).Resolvers {
		warned := strings.Contains(strings.Join(res.Warnings, ""), "NSEC")
		if want := res.Name == "near" || res.Name == "far"; warned != want {
			t.Errorf("%s has the warnings %q", res.Server, res.Warnings)
		}
	}
}

func TestWithoutAZoneNoNameIsMadeUp(t *testing.T) {
	w := dohworld.New(1)
	config := configure(w)
	config.Zone, config.Network = "", tap{w, func(_ dnsclient.Server, query, _ *dns.Msg) {
		if name := query.Question[0].Name; name != "example.com." && !strings.HasPrefix(name, "dns.") {
			t.Fatalf("%s was asked", name)
		}
	}}
	result := measure(t, config)
	if got := result.Resolvers[index(t, result, "tls://dns.old.example")].Reused.P50; !near(got, 31.2) {
		t.Errorf("a hit takes %v ms, want 31.2", got)
	}
	if out := text(t, result); !strings.Contains(out, "cache hit") || strings.Contains(out, "may not be misses") {
		t.Error(out)
	}
}

func TestFailuresAreNamedAndNeverTimed(t *testing.T) {
	w := dohworld.New(1)
	config, asked := configure(w), 0
	config.Resolvers = append(config.Resolvers, dnsclient.Labelled{Label: "typo", Server: dnsclient.Server{Transport: dnsclient.TLS, Name: "dns.typo.example"}})
	config.Network = tap{w, func(server dnsclient.Server, query, reply *dns.Msg) {
		switch name := server.String(); {
		case query.Question[0].Name == "dns.old.example." && len(reply.Answer) > 0:
			reply.Answer[0].(*dns.A).A = netip.IPv4Unspecified().AsSlice()
		case name == "https://dns.far.example/dns-query":
			reply.Rcode = dns.RcodeRefused
		case name == "tls://dns.far.example":
			reply.Rcode = dns.RcodeNameError
		case name == "198.18.2.1":
			reply.RecursionAvailable, reply.Answer, reply.Ns = false, nil, []dns.RR{&dns.NS{Hdr: dns.RR_Header{Rrtype: dns.TypeNS}}}
		case name == "quic://dns.near.example":
			asked++
			if asked%5 == 0 {
				reply.Rcode = dns.RcodeServerFailure
			}
		}
	}}
	warnings := 0
	config.Warn = func(error) { warnings++ }
	result := measure(t, config)
	out := text(t, result)
	left := map[string]string{
		"tls://dns.walled.example":          "TCP handshake: no reply in 5s",
		"quic://dns.walled.example":         "QUIC handshake: no reply in 5s",
		"tls://dns.typo.example:0":          "bootstrap lookup of dns.typo.example: the baseline gives no address",
		"tls://dns.old.example":             "the baseline gives no address",
		"https://dns.old.example/dns-query": "the baseline gives no address",
		"https://dns.far.example/dns-query": "REFUSED",
		"tls://dns.far.example":             "the zone probe.campus.example does not exist",
		"198.18.2.1":                        "referral",
	}
	for _, res := range result.Resolvers {
		cause, failed := left[res.Server]
		if failed != (res.First == nil) || !strings.Contains(res.Error, cause) || !strings.Contains(out, res.Error) {
			t.Errorf("%s: measured %v, with the error %q; want %q", res.Server, res.First, res.Error, cause)
		}
	}
	if flaky := result.Resolvers[index(t, result, "quic://dns.near.example")]; flaky.Failures != 20 || flaky.Answers != asked-1-20 || warnings != len(left) {
		t.Errorf("of %d queries, %d were answered and %d failed; %d warnings", asked, flaky.Answers, flaky.Failures, warnings)
	}
}

func TestTriesTheOtherFamily(t *testing.T) {
	w := dohworld.New(1)
	config := configure(w)
	config.Network = tap{w, func(_ dnsclient.Server, query, reply *dns.Msg) {
		if q := query.Question[0]; q.Name == "dns.far.example." && q.Qtype == dns.TypeA {
			reply.Answer = []dns.RR{&dns.A{A: []byte{198, 18, 9, 9}}} // where nothing answers
		}
	}}
	result := measure(t, config)
	if res := result.Resolvers[index(t, result, "tls://dns.far.example")]; res.Address != "[2001:2::3:1]:853" || res.Connections != 20 {
		t.Errorf("got %+v", res)
	}
}

func TestWithoutTheBaseline(t *testing.T) {
	w := dohworld.New(1)
	w.Providers[0].Loss = 1
	config := configure(w)
	pinned := &config.Resolvers[1]
	pinned.Addr = netip.AddrPortFrom(w.Providers[1].Addr, 443)
	result := measure(t, config)
	if res := result.Resolvers[2]; res.Bootstrap != nil || res.Spread[0].Multiplier != nil || res.Spread[0].Extra == nil {
		t.Errorf("got %+v in\n%s", res, text(t, result))
	}
	config.Resolvers = config.Resolvers[2:3]
	if _, err := doh.Run(t.Context(), config); err == nil {
		t.Error("a run with no answer passes")
	}
}

func TestOneQueryForEachConnection(t *testing.T) {
	w := dohworld.New(1)
	w.Providers[1].ClosesAfter = 1
	result := measure(t, configure(w))
	res := result.Resolvers[index(t, result, "tls://dns.near.example")]
	if res.Reused != nil || res.Spread[3].Millis != res.First.P50 || !strings.Contains(text(t, result), "after query 1,") {
		t.Errorf("got %+v", res)
	}
}

func TestIsPaced(t *testing.T) {
	w := dohworld.New(1)
	config, sent := configure(w), 0
	config.Rate, config.Rounds = 0.5, 2
	start := config.Clock.Now()
	config.Network = tap{w, func(dnsclient.Server, *dns.Msg, *dns.Msg) { sent++ }}
	config.Resolvers = config.Resolvers[:4] // no silence lends the run time
	result := measure(t, config)
	if took := config.Clock.Now().Sub(start); took < time.Duration(sent-1)*2*time.Second {
		t.Errorf("%d queries took %v", sent, took)
	}
	if first := result.Resolvers[2].First.P50; first > 1000 {
		t.Errorf("a first answer takes %v ms, so the wait for its turn was timed", first)
	}
}

func TestInterrupted(t *testing.T) {
	for _, stopAt := range []int{1, 40, 60, 400} {
		w := dohworld.New(1)
		config, sent := configure(w), 0
		config.Resolvers = config.Resolvers[:4]
		ctx, cancel := context.WithCancel(t.Context())
		config.Network = tap{w, func(dnsclient.Server, *dns.Msg, *dns.Msg) {
			sent++
			if sent == stopAt {
				cancel()
			}
		}}
		result, err := doh.Run(ctx, config)
		cancel()
		if err != nil || sent != stopAt {
			t.Fatalf("stopped at %d: %d sent, %v", stopAt, sent, err)
		}
		if out := text(t, result); strings.Contains(out, "Failures") || strings.Contains(out, "REUSED") != (stopAt > 1) {
			t.Errorf("stopped at %d:\n%s", stopAt, out)
		}
	}
}

func TestZoneForms(t *testing.T) {
	for zone, want := range map[string]string{
		"Probe.Campus.EXAMPLE.\r\n": dohworld.Zone, "*.probe.campus.example": dohworld.Zone,
		"bücher.probe.campus.example": "xn--bcher-kva." + dohworld.Zone, "_t.probe.campus.example": "_t." + dohworld.Zone,
	} {
		config := configure(dohworld.New(1))
		config.Zone, config.Rounds = zone, 1
		if got := measure(t, config).Zone; got != want {
			t.Errorf("%q is read as %q", zone, got)
		}
	}
}

func TestBadConfigSendsNothing(t *testing.T) {
	refused := func(cause string, change func(*doh.Config)) {
		t.Helper()
		config := configure(dohworld.New(1))
		config.Network = nil
		change(&config)
		if _, err := doh.Run(t.Context(), config); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("got %v, want %q", err, cause)
		}
	}
	refused("rounds", func(c *doh.Config) { c.Rounds = 0 })
	refused("queries", func(c *doh.Config) { c.Queries = 1 })
	refused("100000", func(c *doh.Config) { c.Rounds, c.Queries = 1000, 1000 })
	refused("rate", func(c *doh.Config) { c.Rate = math.NaN() })
	refused("plain resolver", func(c *doh.Config) { c.Baseline = c.Resolvers[1] })
	refused("two DoH servers", func(c *doh.Config) { c.Resolvers = append(c.Resolvers, c.Resolvers[1]) })
	for zone, cause := range map[string]string{
		".": "not a domain", " ": "not a domain", "a..example": "not a domain", "https://a.example": "not a domain", "a b.example": "not a domain",
		"192.0.2.1": "not a domain", "com": "registry", "CO.UK.": "registry", strings.Repeat("a.", 112) + "example": "leaves room",
	} {
		refused(cause, func(c *doh.Config) { c.Zone = zone })
	}
}
