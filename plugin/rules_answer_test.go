package plugin

import (
	"context"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/simnet"
	"github.com/activedns/activedns/table"
)

func TestRule11Answers(t *testing.T) {
	for _, c := range []struct {
		name        string
		owner, ours time.Duration
		steered     bool
	}{
		{"under 2 ms", 6 * ms, 4500 * time.Microsecond, false},
		{"under 10%", 100 * ms, 92 * ms, false},
		{"over both", 30 * ms, 26 * ms, true},
	} {
		simulate(t, c.name, func(r *rig) {
			own, other := r.host(c.owner), r.host(c.ours, site)
			r.Publish(simnet.Site{Name: site, Addrs: list(own), TTL: 300 * time.Second})
			r.offer(site, other)
			r.start("", site)
			reply := r.query(site, dns.TypeA, false)
			ttl := reply.Answer[0].Header().Ttl
			if (addrsOf(reply)[0] == other) != c.steered || (ttl == 60) != c.steered {
				r.Fatalf("steered should be %v:\n%v", c.steered, reply)
			}
		})
	}
	simulate(t, "up to four, in rotation", func(r *rig) {
		r.mismapped(site)
		var equals []netip.Addr
		for i := range 6 {
			equals = append(equals, r.host(20*ms+time.Duration(i)*100*time.Microsecond, site))
		}
		r.offer(site, append(equals, r.host(22*ms, site))...)
		r.start("", site)
		first := map[netip.Addr]int{}
		for range 8 {
			got := r.ask(site)
			first[got[0]]++
			slices.SortFunc(got, netip.Addr.Compare)
			if !slices.Equal(got, equals[:4]) {
				r.Fatalf("got %v, want %v", got, equals[:4])
			}
		}
		if len(first) != 4 {
			r.Fatalf("no rotation: %v", first)
		}
	})
	simulate(t, "no fallback that is slower than the owner's mean", func(r *rig) {
		near, far := r.host(10*ms), r.host(90*ms)
		r.Publish(simnet.Site{Name: site, Addrs: list(far, near)})
		r.start("", site)
		r.expect(site, near)
	})
	simulate(t, "a served address gives way only to a clearly better one", func(r *rig) {
		_, served := r.mismapped(site)
		r.start("cycle 1h", site)
		rival := r.host(8500*time.Microsecond, site)
		r.offer(site, served, rival)
		time.Sleep(70 * time.Minute)
		r.expect(site, served, rival)
		r.ChangeHost(rival, func(h *simnet.Host) { h.RTT = 7 * ms })
		time.Sleep(time.Hour)
		r.expect(site, rival, served)
	})
	simulate(t, "the owner's TTL is never exceeded", func(r *rig) {
		far, near := r.mismapped(site)
		r.Publish(simnet.Site{Name: site, Addrs: list(far), TTL: 20 * time.Second})
		r.start("", site)
		for range 50 {
			if reply := r.query(site, dns.TypeA, false); addrsOf(reply)[0] != near || reply.Answer[0].Header().Ttl > 20 {
				r.Fatal(reply)
			}
			time.Sleep(time.Second)
		}
	})
	simulate(t, "shadow mode changes nothing", func(r *rig) {
		far, near := r.mismapped(site)
		r.start("mode shadow", site)
		r.expect(site, far)
		if !r.candidate(site, near).Served {
			r.Fatal("the gain is not reported")
		}
	})
}

func TestRule12Chains(t *testing.T) {
	twoCDNs := func(r *rig, signed bool) (same, other netip.Addr) {
		same, other = r.host(30*ms, site), r.host(10*ms, site)
		r.Publish(simnet.Site{Name: site, Target: cdn, Addrs: list(r.host(80 * ms)), Signed: signed})
		r.offer(site, same)
		r.Tell(site, simnet.Answer{Target: "shop.cdn-two.net", Addrs: list(other)}, 2)
		r.start("", site)
		return same, other
	}
	simulate(t, "the chain is kept, in the client's spelling", func(r *rig) {
		near := r.host(10*ms, site)
		r.Publish(simnet.Site{Name: site, Target: cdn, Addrs: list(r.host(80 * ms))})
		r.offer(site, near)
		r.start("", site)
		reply := r.query("wWw.Shop.COM", dns.TypeA, false)
		if typesOf(reply.Answer) != "CNAME A A" || addrsOf(reply)[0] != near ||
			reply.Answer[0].Header().Name != "wWw.Shop.COM." || reply.Answer[1].Header().Name != cdn+"." {
			r.Fatal(reply)
		}
	})
	simulate(t, "a second CDN is served with no chain", func(r *rig) {
		_, other := twoCDNs(r, false)
		reply := r.query(site, dns.TypeA, false)
		if typesOf(reply.Answer) != "A A" || addrsOf(reply)[0] != other || reply.Answer[0].Header().Name != site+"." {
			r.Fatal(reply)
		}
	})
	simulate(t, "but not if the chain is signed", func(r *rig) {
		same, other := twoCDNs(r, true)
		if reply := r.query(site, dns.TypeA, true); typesOf(reply.Answer) != "CNAME RRSIG A A" || addrsOf(reply)[0] != same || reply.AuthenticatedData {
			r.Fatal(reply)
		}
		if reply := r.query(site, dns.TypeA, false); typesOf(reply.Answer) != "CNAME A A" {
			r.Fatal(reply)
		}
		r.expectReason(site, other, "chain is signed")
	})
}

func TestRule13SignedSetsAndOtherTypes(t *testing.T) {
	simulate(t, "a signed set is reordered", func(r *rig) {
		far, middle, near := r.host(90*ms), r.host(50*ms), r.host(20*ms)
		r.Publish(simnet.Site{Name: site, Addrs: list(far, middle, near), Signed: true})
		r.offer(site, r.host(3*ms, site), r.host(4*ms))
		r.start("", site)
		r.expect(site, near, middle, far)
		r.expectValid(site)
	})
	simulate(t, "no family is suppressed", func(r *rig) {
		far, near := r.mismapped(site)
		v6 := r.AddHost(simnet.Host{Family: simnet.IPv6, RTT: 300 * ms})
		r.Publish(simnet.Site{Name: site, Addrs: list(far, v6)})
		r.SetFaults(simnet.NoIPv6)
		r.start("", site)
		r.expect(site, near, far)
		if got := addrsOf(r.query(site, dns.TypeAAAA, false)); !slices.Equal(got, list(v6)) {
			r.Fatalf("AAAA gets %v", got)
		}
		if reply := r.query(site, dns.TypeMX, false); len(reply.Answer) > 0 || typesOf(reply.Ns) != "SOA" {
			r.Fatal(reply)
		}
	})
}

func TestRule14TheOwnerStaysInCharge(t *testing.T) {
	simulate(t, "a name in use is prefetched", func(r *rig) {
		far, near := r.mismapped(site)
		r.start("", site)
		r.ask(site)
		r.ask(site)
		time.Sleep(9 * time.Minute)
		began := time.Now()
		r.expect(site, near, far)
		if time.Since(began) > 0 {
			r.Fatal("the query waited")
		}
		time.Sleep(11 * time.Minute)
		before := r.lookups.Load()
		time.Sleep(time.Hour)
		if r.lookups.Load() != before {
			r.Fatal("an idle name is still prefetched")
		}
		r.expect(site, near, far)
	})
	simulate(t, "a stale answer counts for a minute", func(r *rig) {
		far, near := r.mismapped(site)
		r.start("", site)
		r.FlushCaches()
		r.ask(site)
		r.ask(site)
		r.setUpstream(func(context.Context, *dns.Msg) (*dns.Msg, error) {
			time.Sleep(2 * time.Second)
			return nil, context.DeadlineExceeded
		})
		time.Sleep(115 * time.Second)
		r.expect(site, near, far)
		time.Sleep(10 * time.Second)
		r.expect(site)
		r.upstream.Store(nil)
		r.await(10*time.Second, site, near, far)
	})
	simulate(t, "names that were asked once cost nothing more, and are never stale", func(r *rig) {
		names, _, _ := r.many(30)
		r.start("", names...)
		for _, name := range names {
			r.ask(name)
		}
		before, moved := r.lookups.Load(), r.host(70*ms)
		r.Drain(names[0], moved)
		time.Sleep(65 * time.Second)
		if n := r.lookups.Load() - before; n > 0 {
			r.Fatalf("%d refreshes", n)
		}
		r.expect(names[0], moved)
	})
	simulate(t, "idle names share a budget, and one in demand is outside it", func(r *rig) {
		names, _, _ := r.many(100)
		for _, name := range names {
			r.Publish(simnet.Site{Name: name, Addrs: r.Owner(name, simnet.IPv4).Addrs, TTL: time.Second})
		}
		r.start("", names...)
		for _, name := range slices.Concat(names, names) {
			r.ask(name)
		}
		time.Sleep(10 * time.Second)
		before := r.lookups.Load()
		for range 10 {
			began := time.Now()
			r.ask(names[99])
			if time.Since(began) > 0 && r.lookups.Load()-before > 30 {
				r.Fatal("the query waited")
			}
			time.Sleep(time.Second)
		}
		if n := r.lookups.Load() - before; n < 200 || n > 220 {
			r.Fatalf("%d refreshes in ten seconds", n)
		}
	})
	simulate(t, "NXDOMAIN", func(r *rig) {
		r.mismapped(site)
		r.start("", site)
		r.ask(site)
		r.Remove(site)
		time.Sleep(65 * time.Second)
		if reply := r.query(site, dns.TypeA, false); reply.Rcode != dns.RcodeNameError {
			r.Fatal(reply)
		}
	})
	simulate(t, "bogus", func(r *rig) {
		r.mismapped(site)
		r.start("", site)
		r.ask(site)
		r.setUpstream(func(_ context.Context, query *dns.Msg) (*dns.Msg, error) {
			return new(dns.Msg).SetRcode(query, dns.RcodeServerFailure), nil
		})
		time.Sleep(65 * time.Second)
		if reply := r.query(site, dns.TypeA, false); reply.Rcode != dns.RcodeServerFailure {
			r.Fatal(reply)
		}
	})
}

func TestRule15Moves(t *testing.T) {
	simulate(t, "a drained server is withheld until it is returned again", func(r *rig) {
		_, drained := r.mismapped(site)
		r.start("", site)
		r.ask(site)
		newFar, newNear := r.host(70*ms), r.host(20*ms, site)
		r.Drain(site, newFar)
		r.offer(site, newNear)
		r.await(65*time.Second, site, newFar)
		r.await(70*time.Second, site, newNear, newFar)
		r.keepAsking(site, 2*time.Hour)
		r.expect(site, newNear, newFar)
		r.expectReason(site, drained, "since the owner's answer changed")
		if !slices.ContainsFunc(r.evictions(table.OwnerChanged), func(e table.Eviction) bool { return e.Addr == drained }) {
			r.Fatal("the eviction is not recorded")
		}
	})
	simulate(t, "a name that was idle is right from its first query", func(r *rig) {
		r.mismapped(site)
		r.start("", site)
		newFar := r.host(70 * ms)
		r.Drain(site, newFar)
		time.Sleep(time.Hour)
		r.expect(site, newFar)
	})
	simulate(t, "a move that is rolled back the same day", func(r *rig) {
		far, _ := r.mismapped(site)
		r.start("", site)
		newFar, newNear := r.host(70*ms), r.host(20*ms, site)
		r.Drain(site, newFar)
		r.offer(site, newNear)
		r.keepAsking(site, time.Hour)
		r.expect(site, newNear, newFar)
		r.Drain(site, far)
		r.await(65*time.Second, site, far)
	})
	simulate(t, "a drain soon after another change", func(r *rig) {
		far, near := r.mismapped(site)
		r.start("", site)
		r.Publish(simnet.Site{Name: site, Addrs: list(far, r.host(85*ms))})
		r.keepAsking(site, 5*time.Minute)
		if got := r.ask(site); got[0] != near {
			r.Fatalf("got %v", got)
		}
		moved := r.host(70 * ms)
		r.Drain(site, moved)
		r.await(65*time.Second, site, moved)
	})
	simulate(t, "addresses that the owner adds are measured", func(r *rig) {
		far, _ := r.mismapped(site)
		r.start("", site)
		for range 3 {
			r.Publish(simnet.Site{Name: site, Addrs: list(far, r.host(85*ms))})
			r.keepAsking(site, 70*time.Second)
		}
		nearest := r.host(2 * ms)
		r.Publish(simnet.Site{Name: site, Addrs: list(far, nearest)})
		r.within(90*time.Second, "the owner's nearest", func() bool { return r.ask(site)[0] == nearest })
	})
	simulate(t, "a CDN that rotates triggers nothing, but its change of target does", func(r *rig) {
		near := r.host(10*ms, site)
		rotate := func(i int) {
			edge := r.AddHost(simnet.Host{Addr: netip.AddrFrom4([4]byte{198, 19, 200, byte(i + 1)}), RTT: 80 * ms})
			r.Publish(simnet.Site{Name: site, Target: cdn, Addrs: list(edge)})
		}
		rotate(0)
		r.offer(site, near)
		r.start("", site)
		for i := 1; i < 30; i++ {
			rotate(i)
			time.Sleep(time.Minute)
			// The first change cannot be told from a move.
			if got := r.ask(site); i > 4 && got[0] != near {
				r.Fatalf("after %d rotations it gets %v", i, got)
			}
		}
		moved := r.host(90 * ms)
		r.Untell(site)
		r.Publish(simnet.Site{Name: site, Target: "shop.cdn-two.net", Addrs: list(moved)})
		r.await(65*time.Second, site, moved)
		r.keepAsking(site, time.Hour)
		r.expect(site, moved)
	})
	simulate(t, "an upstream that begins to block a rotating name wins", func(r *rig) {
		_, near := r.mismapped(site)
		r.start("", site)
		for range 5 {
			r.Publish(simnet.Site{Name: site, Addrs: list(r.host(80 * ms))})
			r.keepAsking(site, 2*time.Minute)
		}
		if got := r.ask(site); got[0] != near {
			r.Fatalf("got %v", got)
		}
		blockPage := r.host(60 * ms)
		r.Publish(simnet.Site{Name: site, Addrs: list(blockPage)})
		r.Pose(blockPage, site, simnet.Page{Cert: simnet.WrongName})
		r.await(65*time.Second, site, blockPage)
		for range 100 {
			time.Sleep(time.Second)
			r.expect(site, blockPage)
		}
	})
}
