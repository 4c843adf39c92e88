package cdn

import (
	"context"
	"encoding/json"
	"errors"
	"math"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/clock"
	"github.com/activedns/activedns/internal/dnsclient"
	"github.com/activedns/activedns/internal/dnsname"
	"github.com/activedns/activedns/internal/simnet/cdnworld"
	"github.com/activedns/activedns/internal/stats"
)

var noon = time.Date(2026, time.March, 1, 12, 0, 0, 0, time.UTC)

// inWorld returns a run in a new world, on a simulated clock unless options has another.
func inWorld(options cdnworld.Options) (*cdnworld.World, Config) {
	if options.Clock == nil {
		options.Clock = clock.NewSimulated(noon)
	}
	world := cdnworld.New(options)
	_, simulated := options.Clock.(*clock.Simulated)
	cfg := Config{
		Names: world.Names(), Suffixes: cdnworld.Suffixes(), Sites: 40, Rate: 20,
		DNS: world, Connect: world.Connect, Admits: netip.Addr.IsGlobalUnicast,
		Clock: options.Clock, Simulated: simulated, Progress: func(string, int, int) {},
	}
	for _, r := range world.Resolvers() {
		cfg.Resolvers = append(cfg.Resolvers, Resolver{r.Label, r.Servers})
	}
	return world, cfg
}

func mustRun(t *testing.T, cfg Config) *Result {
	t.Helper()
	result, err := Run(t.Context(), cfg)
	if err != nil {
		t.Fatal(err)
	}
	return result
}

// meddler stands between a run and the world.
type meddler func(context.Context, dnsclient.Server, *dns.Msg) (*dns.Msg, error)

func (m meddler) Exchange(ctx context.Context, server dnsclient.Server, query *dns.Msg) (*dns.Msg, error) {
	return m(ctx, server, query)
}

func serves(cfg Config, label string, server dnsclient.Server) bool {
	return slices.ContainsFunc(cfg.Resolvers, func(r Resolver) bool { return r.Label == label && slices.Contains(r.Servers, server) })
}

// score is how near some runs came to the truth.
type score struct {
	pairs, penalties, verdicts, wrongVerdicts int
	queries, unknown, wrongOutcomes           int
	mappingError, penaltyError                float64 // the greatest, in milliseconds
}

func trueMedian(world *cdnworld.World, resolver string, f family, sites []reading) float64 {
	return stats.Median(mapped(sites, func(r reading) float64 {
		return stats.Millis(world.RTT(cdnworld.Question{Resolver: resolver, Site: r.Name, IPv6: f == ipv6}))
	}))
}

func (s *score) verdict(t *testing.T, about string, got verdict, trueGap float64) {
	s.verdicts++
	if (got == worse) != (trueGap > 1) || got == better || got == unclear {
		s.wrongVerdicts++
		t.Errorf("%s: the verdict is %q on a true gap of %.1f ms", about, got, trueGap)
	}
}

func (s *score) judge(t *testing.T, world *cdnworld.World, result *Result) {
	for _, pairs := range groupBy(result.Pairs, pair.scope) {
		truths := mapped(pairs, func(p pair) float64 { return trueMedian(world, p.Resolver, p.Family, p.Sites) })
		for i, p := range pairs {
			if len(alsoIn(p.Sites, pairs[0].Sites)) != len(p.Sites) || len(p.Sites) != len(pairs[0].Sites) {
				t.Errorf("%v and %v have different sites", p.key, pairs[0].key)
			}
			s.pairs++
			s.mappingError = max(s.mappingError, math.Abs(p.Mapping.P50-truths[i]))
			s.verdict(t, p.CDN+" through "+p.Resolver, p.MappingTest.Verdict, truths[i]-slices.Min(truths))
			s.judgeCache(t, world, p)
		}
	}
	for _, p := range result.Penalties {
		sites := func(f family) []reading {
			return result.Pairs[slices.IndexFunc(result.Pairs, func(q pair) bool { return q.key == key{p.CDN, f, p.Resolver} })].Sites
		}
		both := alsoIn(sites(ipv4), sites(ipv6))
		truth := trueMedian(world, p.Resolver, ipv6, both) - trueMedian(world, p.Resolver, ipv4, both)
		s.penalties++
		s.penaltyError = max(s.penaltyError, math.Abs(p.MappingTest.Difference-truth))
		s.verdict(t, "IPv6 on "+p.CDN+" through "+p.Resolver, p.MappingTest.Verdict, truth)
	}
}

func (s *score) judgeCache(t *testing.T, world *cdnworld.World, p pair) {
	for _, site := range p.Sites {
		if cdn, ttl := world.CDN(site.Name); cdn != p.CDN || site.Authoritative && site.TTL != ttl {
			t.Errorf("%s is on %q with a TTL of %d, not on %q with %d", site.Name, cdn, ttl, p.CDN, site.TTL)
		}
		hits := world.Hits(cdnworld.Question{Resolver: p.Resolver, Site: site.Name, IPv6: p.Family == ipv6})
		for i, wasHit := range hits[len(hits)-len(site.Queries):] {
			s.queries++
			switch {
			case site.Queries[i].Cache == unknown:
				s.unknown++
			case wasHit != (site.Queries[i].Cache == hit):
				s.wrongOutcomes++
			}
		}
	}
}

func (s score) check(t *testing.T, pairs, penalties int, wrongShare float64) {
	t.Helper()
	t.Logf("%+v", s)
	if s.pairs != pairs || s.penalties != penalties {
		t.Errorf("%d pairs and %d penalties, want %d and %d", s.pairs, s.penalties, pairs, penalties)
	}
	// Queues add about 1.5 ms to the longest paths.
	if s.mappingError > 3 || s.penaltyError > 2 {
		t.Errorf("a median is off by %.1f ms, and a penalty by %.1f ms", s.mappingError, s.penaltyError)
	}
	if stats.Share(s.wrongOutcomes, s.queries) > wrongShare || stats.Share(s.unknown, s.queries) > 0.1 {
		t.Errorf("of %d queries, %d are misjudged and %d unknown", s.queries, s.wrongOutcomes, s.unknown)
	}
}

func TestAgainstTheTruth(t *testing.T) {
	const worlds = 10
	for name, options := range map[string]cdnworld.Options{"open": {}, "no authorities": {NoAuthorities: true}} {
		t.Run(name, func(t *testing.T) {
			var s score
			for options.Seed = range worlds {
				world, cfg := inWorld(options)
				result := mustRun(t, cfg)
				s.judge(t, world, result)
				for _, p := range result.Pairs {
					if slices.ContainsFunc(p.Sites, func(r reading) bool { return r.Authoritative == options.NoAuthorities }) {
						t.Errorf("world %d: %v has a TTL from the wrong source", options.Seed, p.key)
					}
				}
			}
			s.check(t, 28*worlds, 12*worlds, 0.05)
		})
	}
}

func TestWhatIsLeftOut(t *testing.T) {
	_, cfg := inWorld(cdnworld.Options{})
	connect := cfg.Connect
	cfg.Connect = func(ctx context.Context, to netip.AddrPort) (time.Duration, error) {
		if !cfg.Admits(to.Addr()) {
			t.Errorf("%s was probed", to)
		}
		return connect(ctx, to)
	}
	result := mustRun(t, cfg)
	if len(result.Blocked) != 1 || result.Blocked[0].Name != "barred" || len(result.Resolvers) != 4 {
		t.Errorf("blocked: %v; in use: %v", result.Blocked, result.Resolvers)
	}
	if want := (nameCount{Asked: 132, OnCDN: 92, Unresolved: 10}); result.Names != want {
		t.Errorf("names: %v; want %v", result.Names, want)
	}
	failed := slices.Sorted(slices.Values(mapped(result.Failures, func(f failure) string { return f.Site + " " + f.Resolver })))
	if want := []string{cdnworld.Filtered + " remote", cdnworld.Broken + " remote"}; !slices.Equal(failed, want) {
		t.Errorf("failures: %v", result.Failures)
	}
	if p := result.Pairs[0]; p.scope() != (key{CDN: "Dense", Family: ipv4}) || len(p.Sites) != 38 {
		t.Errorf("%v has %d sites, want the 38 of 40 that are complete", p.key, len(p.Sites))
	}
}

func TestNetworkWithoutIPv6(t *testing.T) {
	world, cfg := inWorld(cdnworld.Options{NoIPv6: true})
	result := mustRun(t, cfg)
	var s score
	s.judge(t, world, result)
	s.check(t, 16, 0, 0.05)
	if len(result.Unmeasured) != 1 || result.Unmeasured[0].Family != ipv6 || len(result.Blocked) != 1 {
		t.Errorf("not measured: %v; blocked: %v", result.Unmeasured, result.Blocked)
	}
}

func TestDualStackSitesComeFirst(t *testing.T) {
	_, cfg := inWorld(cdnworld.Options{})
	cfg.Sites = 6
	result := mustRun(t, cfg)
	sizes := mapped(groupBy(result.Pairs, pair.scope), func(pairs []pair) int { return len(pairs[0].Sites) })
	six := slices.DeleteFunc(result.Pairs, func(p pair) bool { return p.Family != ipv6 || len(p.Sites) != 6 })
	if slices.Max(sizes) != 6 || len(six) != 12 {
		t.Errorf("sites of each CDN and family: %v", sizes)
	}
}

func TestFailingResolverCostsTheOthersNothing(t *testing.T) {
	for name, c := range map[string]struct {
		fault   func(reply *dns.Msg, asked int) error
		blocked []family
	}{
		"refuses": {func(reply *dns.Msg, _ int) error { reply.Rcode = dns.RcodeRefused; return nil }, []family{""}},
		"dies": {func(_ *dns.Msg, asked int) error {
			if asked > 350 {
				return context.DeadlineExceeded
			}
			return nil
		}, families},
		"strips AAAA": {func(reply *dns.Msg, _ int) error {
			reply.Answer = slices.DeleteFunc(reply.Answer, func(rr dns.RR) bool { return rr.Header().Rrtype == dns.TypeAAAA })
			return nil
		}, []family{ipv6}},
	} {
		t.Run(name, func(t *testing.T) {
			world, cfg := inWorld(cdnworld.Options{})
			cfg.Resolvers = cfg.Resolvers[:3]
			asked := 0
			cfg.DNS = meddler(func(ctx context.Context, server dnsclient.Server, query *dns.Msg) (*dns.Msg, error) {
				reply, err := world.Exchange(ctx, server, query)
				if err == nil && serves(cfg, "campus", server) {
					asked++
					err = c.fault(reply, asked)
				}
				return reply, err
			})
			result := mustRun(t, cfg)
			left := mapped(result.Blocked, func(e exclusion) family { return e.Family })
			if !slices.Equal(left, c.blocked) || result.Blocked[0].Name != "campus" || len(result.Failures) > 0 {
				t.Errorf("blocked: %v; failures: %v", result.Blocked, result.Failures)
			}
			if len(result.Pairs[0].Sites) != 40 || len(result.Penalties) != 6 {
				t.Errorf("%d sites on the first CDN, and %d penalties", len(result.Pairs[0].Sites), len(result.Penalties))
			}
		})
	}
}

func TestFillIn(t *testing.T) {
	world, cfg := inWorld(cdnworld.Options{})
	cfg.Resolvers = cfg.Resolvers[:3]
	stage, failed := "", 0
	cfg.Progress = func(now string, _, _ int) { stage = now }
	cfg.Connect = func(ctx context.Context, to netip.AddrPort) (time.Duration, error) {
		if stage == "timing" && failed < 5 {
			failed++
			return 0, errSilent
		}
		return world.Connect(ctx, to)
	}
	if result := mustRun(t, cfg); failed != 5 || len(result.Failures) > 0 {
		t.Errorf("after %d failed handshakes: %v", failed, result.Failures)
	}
}

// The resolvers work side by side here, as they do on a real network.
func TestPaceAndPrivacy(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		world, cfg := inWorld(cdnworld.Options{Clock: clock.System{}})
		var mu sync.Mutex
		last := map[string]time.Time{}
		note := func(who string, rate float64) {
			mu.Lock()
			defer mu.Unlock()
			if since := time.Since(last[who]); since.Seconds() < 0.99/rate {
				t.Errorf("%s: %v after the last", who, since)
			}
			last[who] = time.Now()
		}
		cfg.DNS = meddler(func(ctx context.Context, server dnsclient.Server, query *dns.Msg) (*dns.Msg, error) {
			who := "authorities"
			for _, r := range cfg.Resolvers {
				if serves(cfg, r.Label, server) {
					who = r.Label
				}
			}
			note(who, cfg.Rate)
			if who != "campus" && slices.Contains(cfg.Names, dnsname.Plain(query.Question[0].Name)) {
				t.Errorf("%s was asked for %s", who, query.Question[0].Name)
			}
			return world.Exchange(ctx, server, query)
		})
		cfg.Connect = func(ctx context.Context, to netip.AddrPort) (time.Duration, error) {
			note("edges", 2*cfg.Rate)
			return world.Connect(ctx, to)
		}
		var s score
		began := time.Now()
		s.judge(t, world, mustRun(t, cfg))
		t.Log("the run took", time.Since(began))
		s.check(t, 28, 12, 0.05)
	})
}

func TestInterruption(t *testing.T) {
	for _, after := range []int{1, 140, 170, 300, 1500} {
		world, cfg := inWorld(cdnworld.Options{})
		ctx, cancel := context.WithCancel(t.Context())
		defer cancel()
		asked := 0
		cfg.DNS = meddler(func(ctx context.Context, server dnsclient.Server, query *dns.Msg) (*dns.Msg, error) {
			asked++
			if asked == after {
				cancel()
			}
			return world.Exchange(ctx, server, query)
		})
		result, err := Run(ctx, cfg)
		if err != nil || !result.Partial || asked != after {
			t.Fatalf("stopped after %d queries: %d were sent, and the error is %v", after, asked, err)
		}
		text, err := json.Marshal(result)
		if err != nil || strings.Contains(string(text), "null") || strings.Contains(string(text), "canceled") {
			t.Errorf("stopped after %d queries: %v: %.300s", after, err, text)
		}
		if want := map[bool]int{true: 28}[after == 1500]; len(result.Pairs) != want || len(result.Report().Notes) == 0 {
			t.Errorf("stopped after %d queries: %d pairs, want %d", after, len(result.Pairs), want)
		}
	}
}

func TestNothingToMeasure(t *testing.T) {
	for want, spoil := range map[string]func(*Config){
		"no resolver answers: barred": func(cfg *Config) { cfg.Resolvers = cfg.Resolvers[4:] },
		"1 with no address":           func(cfg *Config) { cfg.Names = []string{"www.sim-gone1.org", "sim-plain1.org"} },
		"122 with a private one":      func(cfg *Config) { cfg.Admits = netip.Addr.IsLoopback },
		"no edge server can be reached": func(cfg *Config) {
			cfg.Connect = func(context.Context, netip.AddrPort) (time.Duration, error) { return 0, errors.ErrUnsupported }
		},
	} {
		_, cfg := inWorld(cdnworld.Options{})
		spoil(&cfg)
		if _, err := Run(t.Context(), cfg); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("the error is %v, want %q", err, want)
		}
	}
}
