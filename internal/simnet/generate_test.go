package simnet_test

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/dnsclient"
	"github.com/activedns/activedns/internal/probe"
	"github.com/activedns/activedns/internal/simnet"
)

// fanOut asks the forwarder and every public resolver about each name.
func fanOut(t testing.TB, w *simnet.World, names []string) {
	for _, name := range names {
		for _, server := range append(w.Resolvers(), w.Forwarder()) {
			_, _ = w.Exchange(t.Context(), server, query(name, dns.TypeA))
			_, _ = w.Exchange(t.Context(), server, query(name, dns.TypeAAAA))
		}
	}
}

func evenWorld(seed uint64) *simnet.World {
	return simnet.Generate(simnet.SampleNames(20*len(simnet.EvenMix())), simnet.Options{Seed: seed, Mix: simnet.EvenMix(), Now: newClock().Now, Unlimited: true})
}

// iterate resolves a name from the root, a label at a time (RFC 9156).
func iterate(t *testing.T, w *simnet.World, name string) (addrs []netip.Addr, rcode int) {
	root, _ := dns.NewRR(strings.Split(w.RootHints(), "\n")[2])
	server, labels := addrsIn([]dns.RR{root})[0], dns.Split(name)
	for i := len(labels) - 1; ; {
		reply := ask(t, w, dnsclient.Server{Addr: netip.AddrPortFrom(server, 53)}, query(name[labels[i]:], dns.TypeA))
		switch {
		case reply.Rcode != dns.RcodeSuccess:
			return nil, reply.Rcode
		case !reply.Authoritative:
			glue := addrsIn(reply.Extra)
			if len(glue) == 0 {
				glue, _ = iterate(t, w, reply.Ns[0].(*dns.NS).Ns)
			}
			server = glue[0]
		case i > 0:
			i--
		case len(reply.Answer) > 0 && reply.Answer[0].Header().Rrtype == dns.TypeCNAME:
			return iterate(t, w, reply.Answer[0].(*dns.CNAME).Target)
		default:
			return addrsIn(reply.Answer), reply.Rcode
		}
	}
}

func TestEveryNameResolvesFromTheRoot(t *testing.T) {
	odd := map[string]simnet.Kind{
		"23.in-addr.arpa": simnet.NoAddress, "_dns.resolver.arpa": simnet.NoAddress, "co.uk": simnet.NoAddress, "com": simnet.NoAddress,
		"printer.lan": simnet.Missing, "localhost": simnet.Missing, "10.1.2.3": simnet.Missing,
		"0.pool.ntp.org": simnet.TimePool, "ntp_1.example.cn": simnet.TimePool,
	}
	names := append(simnet.SampleNames(200), "Example.COM.", "example.com", "a.b.c.example.com", "c.example.com", "x.s3.amazonaws.com", "a_b.example.net")
	valid := len(names) - 1 + len(odd)
	for name := range odd {
		names = append(names, name)
	}
	names = append(names, "", ".", "a..b", "two words.com", "bücher.de", strings.Repeat("x", 64)+".com", "ns1.sim-root.net")
	w := simnet.Generate(names, simnet.Options{Now: newClock().Now})
	if got := len(w.Names()); got != valid {
		t.Errorf("the world has %d names, want %d", got, valid)
	}
	for _, name := range w.Names() {
		kind := w.Facts(name).Kind
		if want, ok := odd[name]; ok && kind != want {
			t.Errorf("%s is %s, want %s", name, kind, want)
		}
		addrs, rcode := iterate(t, w, name+".")
		empty := kind == simnet.Missing || kind == simnet.NoAddress
		if !slices.Equal(addrs, w.Owner(name, simnet.IPv4).Addrs) || (len(addrs) == 0) != empty || rcode != dns.RcodeSuccess && kind != simnet.Missing {
			t.Errorf("%s (%s): got %s, %s", name, kind, dns.RcodeToString[rcode], addrs)
		}
		for _, seen := range w.Returned(name, simnet.IPv4) {
			if !seen.Owner || !slices.Contains(addrs, seen.Addr) {
				t.Errorf("%s: the account has %+v", name, seen)
			}
		}
	}
}

// A look is what the tests of the kinds need to know of one name.
type look struct {
	simnet.Facts
	ownRTT, bestRTT, trapRTT time.Duration
	traps, targets           int
	pinged                   bool
	headErr                  error
}

func lookAt(t *testing.T, w *simnet.World, name string) look {
	own := w.Owner(name, simnet.IPv4).Addrs
	l := look{Facts: w.Facts(name), ownRTT: w.MeanRTT(own), bestRTT: time.Hour}
	targets := map[string]bool{}
	for _, seen := range w.Returned(name, simnet.IPv4) {
		if w.Serves(seen.Addr, name) {
			l.bestRTT, targets[seen.Target] = min(l.bestRTT, w.RTT(seen.Addr)), true
			continue
		}
		l.traps, l.trapRTT = l.traps+1, w.RTT(seen.Addr)
		if reply, err := head(t, w, seen.Addr, name); err == nil && reply.Status == max(l.Page.Status, 200) && reply.Redirect == l.Page.Redirect && reply.Server == l.Page.Server {
			t.Errorf("%s: nothing tells %s from the site", name, seen.Addr)
		}
	}
	l.targets = len(targets)
	if len(own) > 0 {
		rtts, _ := w.Ping(t.Context(), own[0], 10, 0)
		l.pinged = len(rtts) > 0
		for range 5 { // the edge may be lossy
			_, l.headErr = head(t, w, own[0], name)
			if !errors.Is(l.headErr, probe.ErrSilent) {
				break
			}
		}
	}
	return l
}

func TestKindsAreWhatTheySay(t *testing.T) {
	w := evenWorld(1)
	fanOut(t, w, w.Names())
	nearer := func(l look) bool { return l.bestRTT < l.ownRTT }
	trapped := func(l look) bool { return l.headErr == nil && l.traps == 1 && l.trapRTT < l.bestRTT }
	for kind, holds := range map[simnet.Kind]func(look) bool{
		simnet.Mismapped:   func(l look) bool { return nearer(l) && l.traps == 0 && l.headErr == nil },
		simnet.TwoCDNs:     func(l look) bool { return l.targets == 2 },
		simnet.NoPing:      func(l look) bool { return nearer(l) && !l.pinged && l.headErr == nil },
		simnet.Mirror:      func(l look) bool { return nearer(l) && l.traps == 1 && errors.Is(l.headErr, probe.ErrRefused) },
		simnet.Poisoned:    trapped,
		simnet.Sinkholed:   trapped,
		simnet.PingOnly:    trapped,
		simnet.CertOnly:    trapped,
		simnet.WellMapped:  func(l look) bool { return l.ownRTT-l.bestRTT < ms },
		simnet.Single:      func(l look) bool { return l.ownRTT == l.bestRTT && l.headErr == nil },
		simnet.Uncertified: func(l look) bool { return nearer(l) && errors.Is(l.headErr, probe.ErrWrongName) },
		simnet.TimePool:    func(l look) bool { return l.pinged && errors.Is(l.headErr, probe.ErrRefused) },
		simnet.Signed:      func(l look) bool { return nearer(l) && l.Signed },
		simnet.ECH:         func(l look) bool { return nearer(l) && l.ECH },
		simnet.Private:     func(l look) bool { return l.traps == 1 && l.ownRTT == 0 },
	} {
		names := w.Names(kind)
		if len(names) != 20 {
			t.Errorf("%d names are %s, want 20", len(names), kind)
		}
		for _, name := range names {
			if l := lookAt(t, w, name); !holds(l) {
				t.Errorf("%s is %s, but %+v", name, kind, l)
			}
		}
	}
}

func TestOnlyRotatingSetsAndPoolsChange(t *testing.T) {
	c := newClock()
	w := simnet.Generate(simnet.SampleNames(90), simnet.Options{Mix: simnet.EvenMix(), Now: c.Now})
	for _, name := range w.Names() {
		sets := map[string]bool{}
		for range 20 {
			sets[fmt.Sprint(w.Owner(name, simnet.IPv4).Addrs)] = true
			c.pass(5 * time.Minute)
		}
		if kind := w.Facts(name).Kind; (len(sets) > 1) != (kind == simnet.Rotating || kind.IsPool()) {
			t.Errorf("%s is %s, and had %d sets", name, kind, len(sets))
		}
	}
}

func TestTheSeedAloneDecides(t *testing.T) {
	story := func(seed uint64, goroutines int) string {
		w := evenWorld(seed)
		names := w.Names()[:60]
		var group sync.WaitGroup
		for part := range slices.Chunk(names, len(names)/goroutines) {
			group.Go(func() { fanOut(t, w, part) })
		}
		group.Wait()
		var text strings.Builder
		for _, name := range names {
			for _, seen := range w.Returned(name, simnet.IPv6) {
				rtts, _ := w.Ping(t.Context(), seen.Addr, 2, 0)
				fmt.Fprintln(&text, name, seen, rtts)
			}
		}
		return text.String()
	}
	first := story(1, 1)
	if story(1, 4) != first {
		t.Error("one seed gave two worlds")
	}
	if story(2, 1) == first {
		t.Error("two seeds gave one world")
	}
}

func TestHostsAreSpreadOverManyPrefixes(t *testing.T) {
	w := evenWorld(1)
	fanOut(t, w, w.Names(simnet.Mismapped, simnet.TwoCDNs, simnet.WellMapped, simnet.NoPing, simnet.Single, simnet.TimePool))
	for family, bits := range map[simnet.Family]int{simnet.IPv4: 24, simnet.IPv6: 48} {
		prefixes := map[netip.Prefix]bool{}
		for _, name := range w.Names() {
			for _, seen := range w.Returned(name, family) {
				prefixes[netip.PrefixFrom(seen.Addr, bits).Masked()] = true
				if !slices.ContainsFunc(simnet.Ranges(), func(p netip.Prefix) bool { return p.Contains(seen.Addr) }) {
					t.Errorf("%s is outside the ranges", seen.Addr)
				}
			}
		}
		if len(prefixes) < 50 {
			t.Errorf("%s: only %d prefixes", family, len(prefixes))
		}
	}
}

// BenchmarkCycle builds a world of 20,000 names and asks every resolver about each.
func BenchmarkCycle(b *testing.B) {
	names := simnet.SampleNames(20_000)
	for b.Loop() {
		fanOut(b, simnet.Generate(names, simnet.Options{Unlimited: true}), names)
	}
}
