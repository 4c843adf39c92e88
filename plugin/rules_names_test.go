package plugin

import (
	"context"
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/simnet"
)

// The rules are numbered as in docs/steering.md.

func TestRule1NamesAreTaken(t *testing.T) {
	simulate(t, "nothing is sent before there is a name", func(r *rig) {
		r.mismapped(site)
		r.start("cycle 1h")
		time.Sleep(2 * time.Hour)
		if r.probes() > 0 || r.lookups.Load() > 0 || r.leaked(site) {
			r.Fatalf("an idle server sent %d probes and %d lookups", r.probes(), r.lookups.Load())
		}
	})
	simulate(t, "three queries from loopback", func(r *rig) {
		far, near := r.mismapped(site)
		r.start("")
		r.expect(site, far)
		r.expect(site, far)
		time.Sleep(time.Minute)
		r.expect(site, far)
		time.Sleep(time.Minute)
		r.expect(site, near, far)
	})
	simulate(t, "twenty queries from three clients", func(r *rig) {
		far, near := r.mismapped(site)
		r.start("")
		askFrom := func(client byte, times int) {
			for range times {
				r.send(netip.AddrFrom4([4]byte{10, 0, 0, client}), new(dns.Msg).SetQuestion(site+".", dns.TypeA))
			}
			time.Sleep(time.Minute)
		}
		askFrom(1, 50)
		askFrom(2, 50)
		if r.leaked(site) {
			r.Fatal("two clients were enough")
		}
		askFrom(3, 1)
		r.expect(site, near, far)
	})
	simulate(t, "a new name does not wait for a long cycle", func(r *rig) {
		var names []string
		host := r.host(50 * ms)
		for i := range 3000 {
			names = append(names, fmt.Sprintf("www.site%d.com", i))
			r.Publish(simnet.Site{Name: names[i], Addrs: list(host)})
		}
		far, near := r.mismapped(site)
		r.launch("resolver_rate 5", append(names, site)...)
		time.Sleep(10 * time.Second)
		r.await(time.Minute, site, near, far)
		if !r.site().Status().Measuring {
			r.Fatal("the cycle was too short to show anything")
		}
	})
	simulate(t, "a name that gains an address", func(r *rig) {
		r.start("", site)
		far, near := r.mismapped(site)
		r.FlushCaches()
		r.await(time.Minute, site, near, far)
	})
	simulate(t, "a corrected option takes effect at once", func(r *rig) {
		far, near := r.mismapped(site)
		r.start("deny "+near.String(), site)
		r.start("", site)
		r.expect(site, near, far)
	})
	simulate(t, "names leave at the end of a cycle", func(r *rig) {
		r.mismapped(site)
		r.mismapped("www.other.com")
		r.start("cycle 1h", site)
		r.start("cycle 1h\nttl 30", "www.other.com")
		time.Sleep(55 * time.Minute)
		if len(r.candidates(site)) == 0 {
			r.Fatal("it left in the middle of a cycle")
		}
		time.Sleep(10 * time.Minute)
		if len(r.candidates(site)) > 0 || len(r.candidates("www.other.com")) == 0 {
			r.Fatal("the wrong name left")
		}
	})
}

func TestRule2NamesStayPrivate(t *testing.T) {
	simulate(t, "by name and by address", func(r *rig) {
		private := []string{"a.excepted.com", "courier.push.apple.com", "smtp.shop.com", "printer.lan"}
		for _, name := range private[:3] {
			r.mismapped(name)
		}
		r.Publish(simnet.Site{Name: "intra.shop.com", Addrs: list(netip.MustParseAddr("10.1.2.3"))})
		r.Publish(simnet.Site{Name: "half.shop.com", Addrs: list(r.host(50*ms), netip.MustParseAddr("fd00::1"))})
		r.Publish(simnet.Site{Name: "alias.shop.com", Target: "b.excepted.com", Addrs: list(r.host(50 * ms))})
		private = append(private, "alias.shop.com", "intra.shop.com", "half.shop.com")
		r.mismapped(site)
		r.start("except excepted.com", append(private, site)...)
		for _, name := range private {
			if r.leaked(name) {
				r.Errorf("%s went to a public resolver", name)
			}
		}
		if !r.leaked(site) {
			r.Error("an ordinary name did not")
		}
	})
	// throughAlias has the upstream reach the site's addresses by way of another name.
	throughAlias := func(r *rig, via string) {
		r.setUpstream(func(ctx context.Context, query *dns.Msg) (*dns.Msg, error) {
			reply, err := r.Exchange(ctx, r.Forwarder(), query)
			if err != nil {
				return nil, err
			}
			for _, rr := range reply.Answer {
				rr.Header().Name = "edge.cdn.net."
			}
			first, _ := dns.NewRR(site + ". 60 CNAME " + via + ".")
			second, _ := dns.NewRR(via + ". 60 CNAME edge.cdn.net.")
			reply.Answer = append([]dns.RR{first, second}, reply.Answer...)
			return reply, nil
		})
	}
	simulate(t, "safe search whose target is an alias too", func(r *rig) {
		far, _ := r.mismapped(site)
		throughAlias(r, "Strict.Bing.com")
		r.start("", site)
		r.expect(site, far)
		if r.leaked(site) {
			r.Error("it went to a public resolver")
		}
	})
	simulate(t, "the middle of a chain, excepted by a reload", func(r *rig) {
		far, near := r.mismapped(site)
		throughAlias(r, "a.excepted.com")
		r.start("", site)
		r.expect(site, near, far)
		r.launch("except excepted.com", site)
		r.expect(site, far)
	})
	simulate(t, "the built-in list can be turned off", func(r *rig) {
		far, near := r.mismapped("smtp.shop.com")
		r.start("builtin_except off", "smtp.shop.com")
		r.expect("smtp.shop.com", near, far)
	})
}

func TestRule3CandidatesAccumulate(t *testing.T) {
	simulate(t, "and leave after 21 days", func(r *rig) {
		_, first := r.mismapped(site)
		r.start("", site)
		second := r.host(30*ms, site)
		r.offer(site, second)
		r.pause(20 * day)
		r.start("", site)
		r.expect(site, first, second)
		if got := r.candidate(site, first).Sources; len(got) != 2 {
			r.Fatalf("its sources are %v, want the two resolvers", got)
		}
		r.pause(2 * day)
		r.start("", site)
		if r.candidate(site, first).Addr.IsValid() {
			r.Fatal("it stayed for 22 days")
		}
	})
	simulate(t, "up to the best 32", func(r *rig) {
		far := r.host(500 * ms)
		r.Publish(simnet.Site{Name: site, Addrs: list(far)})
		var edges []netip.Addr
		for i := range 48 {
			edges = append(edges, r.host(time.Duration(100-2*i)*ms, site))
		}
		for i := range 6 {
			r.Tell(site, simnet.Answer{Addrs: edges[8*i : 8*i+8]}, i)
		}
		r.start("", site)
		if n := len(r.candidates(site)); n != 32 || !r.candidate(site, far).Addr.IsValid() || r.candidate(site, edges[16]).Addr.IsValid() {
			r.Fatalf("there are %d candidates, want the owner's and the best 31", n)
		}
		r.expect(site, edges[47], edges[46])
	})
}

func TestRule4SpecialAddresses(t *testing.T) {
	special := list()
	for _, text := range []string{"0.0.0.0", "127.0.0.1", "10.0.0.1", "169.254.169.254", "224.0.0.1", "100.64.0.1", "192.0.2.1", "255.255.255.255"} {
		special = append(special, netip.MustParseAddr(text))
	}
	simulate(t, "are neither probed nor served", func(r *rig) {
		far, denied := r.mismapped(site)
		r.offer(site, append(special, denied)...)
		r.start("verify ping\ndeny "+denied.String(), site)
		r.expect(site, far)
		for _, addr := range append(special, denied) {
			if _, probed := r.Probed()[addr]; probed {
				r.Errorf("%s was probed", addr)
			}
		}
		r.expectReason(site, special[0], "special-purpose")
		r.expectReason(site, denied, "denied")
	})
	simulate(t, "unless they are allowed", func(r *rig) {
		far, _ := r.mismapped(site)
		cache := r.AddHost(simnet.Host{Addr: netip.MustParseAddr("10.9.0.1"), RTT: 3 * ms, Serves: []string{site}})
		r.offer(site, cache)
		r.start("allow 10.9.0.0/16", site)
		r.expect(site, cache, far)
	})
}

func TestRule5ResolversArePaced(t *testing.T) {
	cycleTime := func(r *rig) time.Duration {
		host := r.host(20 * ms)
		var names []string
		for i := range 400 {
			names = append(names, fmt.Sprintf("www.site%d.com", i))
			r.Publish(simnet.Site{Name: names[i], Addrs: list(host)})
		}
		began := time.Now()
		r.start("resolver_rate 10", names...)
		return time.Since(began)
	}
	var healthy time.Duration
	simulate(t, "with no burst", func(r *rig) {
		healthy = cycleTime(r)
		for i := range r.Resolvers() {
			if traffic := r.Traffic(i); traffic.Peak > 10 || traffic.Queries != 400 {
				r.Errorf("resolver %d got %+v, want 400 queries at 10 a second", i, traffic)
			}
		}
	})
	simulate(t, "a dead or overloaded one slows nothing", func(r *rig) {
		r.Kill(r.Resolvers()[3].Addr.Addr())
		r.ChangeResolver(4, func(resolver *simnet.Resolver) { resolver.Limit = 2 })
		if took := cycleTime(r); took > healthy+3*time.Second {
			r.Errorf("the cycle took %v, and %v with healthy resolvers", took, healthy)
		}
		if dead, limited := r.Traffic(3), r.Traffic(4); dead.Queries > 80 || limited.Queries > 250 {
			r.Errorf("no backing off: the dead one got %d queries and the overloaded one %d", dead.Queries, limited.Queries)
		}
	})
	simulate(t, "what a slow one alone knows is not lost", func(r *rig) {
		names, far, _ := r.many(20)
		nearest := r.host(3*ms, names[19])
		r.Tell(names[19], simnet.Answer{Addrs: list(nearest)}, 4)
		resolver := r.Resolvers()[4].Addr.Addr()
		r.Kill(resolver)
		r.start("", names...)
		r.Revive(resolver)
		time.Sleep(5 * time.Minute)
		if got := r.ask(names[19]); got[0] != nearest || slices.Contains(got, far[19]) {
			r.Fatalf("got %v, want %s first", got, nearest)
		}
	})
	simulate(t, "all dead, then back", func(r *rig) {
		far, near := r.mismapped(site)
		for _, server := range r.Resolvers() {
			r.Kill(server.Addr.Addr())
		}
		r.start("", site)
		time.Sleep(time.Hour)
		for _, server := range r.Resolvers() {
			r.Revive(server.Addr.Addr())
		}
		time.Sleep(6 * time.Minute)
		r.expect(site, near, far)
	})
}
