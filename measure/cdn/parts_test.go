package cdn

import (
	"fmt"
	"math"
	"math/bits"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"
	"gonum.org/v1/gonum/stat"
	"pgregory.net/rapid"
)

func TestAssign(t *testing.T) {
	catalog := newCatalog(map[string]string{"Map.Fastly.NET.": "Ours"})
	for chain, want := range map[string]string{
		"www.a.com www.a.com.edgekey.net e1.a.akamaiedge.net":       "Akamai www.a.com.edgekey.net",
		"www.a.com a.azureedge.net a.edgesuite.net a1.g.akamai.net": "Akamai a.edgesuite.net",
		"www.a.com a.edgekey.net a.akadns.net e1.akamaiedge.net":    "Akamai e1.akamaiedge.net",
		"www.a.com a.trafficmanager.net d1.cloudfront.net":          "CloudFront d1.cloudfront.net",
		"www.a.com a.w.kunlunca.com a.unheard-of.cn":                "Alibaba a.w.kunlunca.com",
		"d1.cloudfront.net":                                           "CloudFront d1.cloudfront.net",
		"www.a.com a.map.fastly.net":                                  "Ours a.map.fastly.net",
		"www.a.com a.notfastly.net":                                   "notfastly.net a.notfastly.net",
		"www.a.com a.fastly.net.b.org":                                "b.org a.fastly.net.b.org",
		"www.a.co.uk a.lb.net a.gslb.small.co.uk e1.edge.small.co.uk": "small.co.uk a.gslb.small.co.uk",
		"www.a.com a.github.io":                                       "github.io a.github.io",
		"www.a.test a.edge.test":                                      "edge.test a.edge.test",
		"www.a.co.uk web.a.co.uk":                                     " ",
		"www.a.com a.lb.net origin.a.com":                             " ",
		"www.a.com com":                                               " ",
		"a.com":                                                       " ",
	} {
		if cdn, target, _ := catalog.assign(strings.Fields(chain)); cdn+" "+target != want {
			t.Errorf("%s: got %q and %q, want %q", chain, cdn, target, want)
		}
	}
}

func TestNamesWithOneEndAreOneSite(t *testing.T) {
	s := survey{Config: Config{Admits: netip.Addr.IsValid}, result: new(Result)}
	groups := s.group(mapped([]string{"a.com x.edge.net", "b.com x.edge.net", "c.com c.lone.net", "d.com d.b-cdn.net"}, func(chain string) lookup {
		return lookup{answer: answer{chain: strings.Fields(chain), addrs: []netip.Addr{netip.IPv6Loopback()}}}
	}))
	got := mapped(groups, func(sites []*site) string { return fmt.Sprint(sites[0].cdn, " ", len(sites)) })
	if want := []string{"edge.net 1", "Bunny 1"}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestRead(t *testing.T) {
	for records, want := range map[string]string{
		"E.cdn.net. 30 A 192.0.2.1|x.org. 5 A 192.0.2.9|e.cdn.net. 20 A 192.0.2.2|A.com. 9 CNAME e.CDN.net.": "e.cdn.net [192.0.2.1 192.0.2.2] 20",
		"a.com. 9 CNAME b.com.|b.com. 9 CNAME a.com.":                                                        "b.com [] 0",
		"a.com. 4000000000 A 192.0.2.1|a.com. 9 AAAA 2001:db8::1":                                            "a.com [192.0.2.1] 0",
	} {
		reply := new(dns.Msg)
		for text := range strings.SplitSeq(records, "|") {
			rr, err := dns.NewRR(text)
			if err != nil {
				t.Fatal(err)
			}
			reply.Answer = append(reply.Answer, rr)
		}
		if a := read(reply, "a.com", ipv4); fmt.Sprint(a.final(), " ", a.addrs, a.ttl) != want {
			t.Errorf("%s: got %+v, want %s", records, a, want)
		}
	}
}

// setOf takes four queries, the first to warm the cache. Each takes as many
// milliseconds as its TTL has seconds, and a zero is lost.
func setOf(ttls ...uint32) *set {
	s := new(set)
	for round, ttl := range ttls {
		if ttl == 0 {
			s.add(round, answer{}, errSilent)
		} else {
			s.add(round, answer{addrs: make([]netip.Addr, 1), ttl: ttl, took: time.Duration(ttl) * time.Millisecond}, nil)
		}
	}
	return s
}

func TestDNSTimeIsTheMedianOfTheLastThree(t *testing.T) {
	for want, set := range map[float64]*set{5: setOf(90, 40, 4, 5), 6: setOf(0, 40, 4, 6), 7: setOf(90, 0, 4, 7)} {
		if set.err != nil || set.dnsTime() != want {
			t.Errorf("got %v and %v, want %v", set.dnsTime(), set.err, want)
		}
	}
	if setOf(90, 0, 4, 0).err == nil {
		t.Error("a set of two answers is usable")
	}
}

func TestOutcomes(t *testing.T) {
	for _, c := range []struct {
		set  *set
		want string
	}{
		{setOf(20, 18, 20, 14), "[hit miss hit]"},
		{setOf(20, 20, 20, 20), "[miss miss miss]"},
		{setOf(19, 19, 15, 19), "[miss hit miss]"}, // it takes a second off
		{setOf(20, 19, 17, 15), "[hit hit hit]"},   // it does not
		{setOf(24, 22, 18, 16), "[unknown hit hit]"},
		{setOf(60, 58, 56, 54), "[unknown unknown unknown]"},
		{setOf(10, 10, 10, 10), "[unknown unknown unknown]"},
	} {
		one := &trial{&site{ttl: map[family]uint32{ipv4: 20}}, ipv4, []*set{c.set}}
		got := mapped(c.set.queries(20, discount([]*trial{one}, 0)), func(q query) outcome { return q.Cache })
		if fmt.Sprint(got) != c.want {
			t.Errorf("%v: got %v, want %s", c.set.ttls(), got, c.want)
		}
	}
}

// The p-value is by definition a share of all the ways to deal the values.
func TestKolmogorovSmirnovByEnumeration(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		sample := rapid.SliceOfN(rapid.Map(rapid.IntRange(0, 12), func(n int) float64 { return float64(n) }), 1, 6)
		x, y := sample.Draw(t, "x"), sample.Draw(t, "y")
		d, p := kolmogorovSmirnov(x, y)
		pooled := slices.Sorted(slices.Values(slices.Concat(x, y)))
		var ways, asFar float64
		for deal := range uint(1) << len(pooled) {
			if bits.OnesCount(deal) != len(x) {
				continue
			}
			var hands [2][]float64
			for i, value := range pooled {
				hands[deal>>i&1] = append(hands[deal>>i&1], value)
			}
			ways++
			if stat.KolmogorovSmirnov(hands[0], nil, hands[1], nil) > d-1e-9 {
				asFar++
			}
		}
		if math.Abs(p-asFar/ways) > 1e-9 {
			t.Fatalf("D is %v and p is %v, want %v", d, p, asFar/ways)
		}
	})
}

// ramp returns n times that start at from, step apart.
func ramp(n int, from, step float64) (times []float64) {
	for i := range n {
		times = append(times, from+step*float64(i))
	}
	return times
}

func TestKolmogorovSmirnovNearsItsLimit(t *testing.T) {
	// Kolmogorov's distribution leaves 0.0397 above 1.4, which is 0.14 * sqrt(200/2).
	if d, p := kolmogorovSmirnov(ramp(200, 0, 1), ramp(200, 27.5, 1)); math.Abs(d-0.14) > 1e-9 || math.Abs(p-0.0397) > 0.0005 {
		t.Errorf("D is %v and p is %v", d, p)
	}
}

func TestVerdicts(t *testing.T) {
	near := ramp(30, 10, 0.01)
	for name, c := range map[string]struct {
		samples [][]float64
		want    string
	}{
		"a clear gap":           {[][]float64{ramp(30, 13, 0.01), near}, "[worse best]"},
		"significant but small": {[][]float64{ramp(30, 11, 0.01), near}, "[alike best]"},
		"large but in noise":    {[][]float64{ramp(30, 15, 2), ramp(30, 10, 2)}, "[unclear best]"},
		"a bad minority":        {[][]float64{slices.Concat(ramp(17, 9.9, 0.01), ramp(13, 90, 1)), near}, "[worse best]"},
		"one outlier":           {[][]float64{append(ramp(29, 11, 0.01), 1000), near}, "[alike best]"},
		"three sites":           {[][]float64{ramp(3, 90, 1), near[:3]}, "[unclear best]"},
		"four sites":            {[][]float64{ramp(4, 90, 1), near[:4]}, "[worse best]"},
		"four, and two tests":   {[][]float64{ramp(4, 90, 1), near[:4], ramp(4, 50, 1)}, "[unclear best unclear]"},
	} {
		if got := mapped(againstBest(c.samples), func(c comparison) verdict { return c.Verdict }); fmt.Sprint(got) != c.want {
			t.Errorf("%s: got %v, want %s", name, got, c.want)
		}
	}
}
