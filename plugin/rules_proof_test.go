package plugin

import (
	"fmt"
	"net/netip"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/simnet"
	"github.com/activedns/activedns/table"
)

func TestRule6Scores(t *testing.T) {
	simulate(t, "the least of ten, shared by names", func(r *rig) {
		jittery := r.AddHost(simnet.Host{RTT: 10 * ms, Jitter: 20 * ms, Serves: []string{site, "www.other.com"}})
		for _, name := range []string{site, "www.other.com"} {
			r.mismapped(name)
			r.offer(name, jittery)
		}
		r.start("", site, "www.other.com")
		if pings, rtt := r.Probed()[jittery].Pings, r.candidate(site, jittery).RTT; pings != 10 || rtt < 10 || rtt > 16 {
			r.Fatalf("%d pings gave %v, want ten and little over 10 ms", pings, rtt)
		}
	})
	simulate(t, "loss counts", func(r *rig) {
		names, _, _ := r.many(10)
		clean := r.host(14*ms, names...)
		var lossy []netip.Addr
		for i, name := range names {
			lossy = append(lossy, r.AddHost(simnet.Host{RTT: 10 * ms, Loss: 0.25, Serves: names}))
			r.offer(name, lossy[i], clean)
		}
		r.start("", names...)
		shown := 0
		for i, name := range names {
			// By chance, all ten pings may get through.
			if r.candidate(name, lossy[i]).Loss > 0 {
				shown++
				if r.ask(name)[0] != clean {
					r.Fatalf("%s is not first: %+v", clean, r.candidates(name))
				}
			}
		}
		if shown < 5 {
			r.Fatalf("loss was seen at only %d of ten hosts", shown)
		}
	})
}

func TestRule7TCPStandsInForPing(t *testing.T) {
	simulate(t, "for a host that drops ICMP", func(r *rig) {
		far, near := r.mismapped(site)
		r.ChangeHost(near, func(h *simnet.Host) { h.DropsICMP = true })
		refusing := r.AddHost(simnet.Host{RTT: 3 * ms, DropsICMP: true, HTTPS: simnet.Closed})
		r.offer(site, near, refusing)
		r.start("", site)
		r.expect(site, near, far)
		if a, b, c := r.candidate(site, far), r.candidate(site, near), r.candidate(site, refusing); a.Method != "icmp" || b.Method != "tcp" || c.RTT != 0 {
			r.Fatalf("wrong methods: %+v", r.candidates(site))
		}
	})
	for name, fault := range map[string]simnet.Fault{"a network that drops it": simnet.NoICMP, "a process that may not": simnet.NoPermission} {
		simulate(t, name, func(r *rig) {
			far, near := r.mismapped(site)
			r.SetFaults(fault)
			r.start("", site)
			r.keepAsking(site, 30*time.Minute)
			r.expect(site, near, far)
		})
	}
}

func TestRule8ProbesAreLimited(t *testing.T) {
	// Each test aims many probes, and checks how many go out in ten seconds.
	check := func(r *rig, most int, names ...string) {
		r.launch("probe_rate 100", names...)
		time.Sleep(10 * time.Second)
		// Pings are counted ten at a time, as the first of them goes out.
		if sent := r.probes(); sent > most+20 || sent < most/2 {
			r.Fatalf("%d probes in ten seconds, want up to %d", sent, most)
		}
	}
	simulate(t, "in all", func(r *rig) {
		names, _, _ := r.many(60)
		check(r, 1000, names...)
	})
	simulate(t, "for a network", func(r *rig) {
		var names []string
		for i := range 60 {
			names = append(names, fmt.Sprintf("www.site%d.com", i))
			victim := r.AddHost(simnet.Host{Addr: netip.AddrFrom4([4]byte{198, 19, 200, byte(i + 1)}), RTT: 20 * ms})
			r.Publish(simnet.Site{Name: names[i], Addrs: list(victim)})
		}
		check(r, 200, names...)
	})
	simulate(t, "for a domain", func(r *rig) {
		var names []string
		for i := range 60 {
			names = append(names, fmt.Sprintf("h%d.scanner.co.uk", i))
			r.Publish(simnet.Site{Name: names[i], Addrs: list(r.host(20 * ms))})
		}
		check(r, 200, names...)
	})
}

func TestRule9Proof(t *testing.T) {
	impostors := []struct {
		reason     string
		own, posed simnet.Page
	}{
		{"its certificate is for another name", simnet.Page{}, simnet.Page{Cert: simnet.WrongName}},
		{"not from a trusted authority", simnet.Page{}, simnet.Page{Cert: simnet.Untrusted}},
		{"out of date", simnet.Page{}, simnet.Page{Cert: simnet.Expired}},
		{"does not serve the site", simnet.Page{}, simnet.Page{Mute: true}},
		{"replies 404 where the owner's address replies 200", simnet.Page{}, simnet.Page{Status: 404}},
		{`redirects to "block.example"`, simnet.Page{Status: 302, Redirect: "shop.com"}, simnet.Page{Status: 302, Redirect: "block.example"}},
		{`error page is from "cdn-edge"`, simnet.Page{Status: 404, Server: "cdn-origin"}, simnet.Page{Status: 404, Server: "cdn-edge"}},
		{`error page is from "edge"`, simnet.Page{Status: 403, Server: "origin"}, simnet.Page{Status: 403, Server: "edge"}},
	}
	for _, c := range impostors {
		simulate(t, c.reason, func(r *rig) {
			far, near, impostor := r.host(80*ms), r.host(10*ms, site), r.host(3*ms)
			r.Publish(simnet.Site{Name: site, Addrs: list(far), Page: c.own})
			r.Pose(impostor, site, c.posed)
			r.offer(site, near, impostor)
			r.start("", site)
			r.expect(site, near, far)
			r.expectReason(site, impostor, c.reason)
		})
	}
	simulate(t, "an edge that only answers ping", func(r *rig) {
		far, near := r.mismapped(site)
		r.StopWeb(near)
		r.start("", site)
		r.expect(site, far)
		r.expectReason(site, near, "refuses connections")
	})
	simulate(t, "a broken address of the owner is no reference", func(r *rig) {
		broken, far, alike := r.host(70*ms), r.host(80*ms), r.host(3*ms)
		r.Publish(simnet.Site{Name: site, Addrs: list(broken, far)})
		r.Pose(broken, site, simnet.Page{Status: 503})
		r.Pose(alike, site, simnet.Page{Status: 503})
		r.offer(site, alike)
		r.start("", site)
		r.expectReason(site, alike, "replies 503")
	})
	simulate(t, "one broken connection to the owner is tried again", func(r *rig) {
		far, near := r.mismapped(site)
		r.Pose(far, site, simnet.Page{Mute: true})
		r.start("", site)
		r.Serve(far, site)
		r.await(time.Minute, site, near, far)
	})
	simulate(t, "stops when there are enough", func(r *rig) {
		_, near := r.mismapped(site)
		second, third := r.host(20*ms, site), r.host(30*ms, site)
		r.offer(site, near, second, third)
		r.start("", site)
		r.expect(site, near, second)
		if n := r.Probed()[third].Requests; n != 0 {
			r.Fatalf("the third was asked %d times", n)
		}
	})
	simulate(t, "is renewed hourly while in use", func(r *rig) {
		far, near := r.mismapped(site)
		r.start("", site)
		r.expect(site, near, far)
		r.Pose(far, site, simnet.Page{Status: 404})
		r.keepAsking(site, time.Hour)
		r.expect(site, far)
		if n := len(r.evictions(table.ProofFailed)); n != 1 {
			r.Fatalf("%d evictions for a failed proof, want 1", n)
		}
	})
	simulate(t, "is renewed each cycle", func(r *rig) {
		far, near := r.mismapped(site)
		r.start("cycle 1h", site)
		time.Sleep(5 * time.Hour)
		r.expect(site, near, far)
	})
	simulate(t, "runs out while the server is off", func(r *rig) {
		far, _ := r.mismapped(site)
		r.start("", site)
		r.pause(3 * day)
		r.freezeUpstream(site)
		r.SetFaults(simnet.NoUplink)
		r.launch("")
		r.expect(site, far)
	})
	simulate(t, "for IPv6 too", func(r *rig) {
		far, near := r.AddHost(simnet.Host{Family: simnet.IPv6, RTT: 80 * ms}), r.AddHost(simnet.Host{Family: simnet.IPv6, RTT: 9 * ms, Serves: []string{site}})
		v4 := r.host(50 * ms)
		r.Publish(simnet.Site{Name: site, Addrs: list(far, v4)})
		r.offer(site, near, v4)
		r.start("", site)
		if got := addrsOf(r.query(site, dns.TypeAAAA, false)); got[0] != near {
			r.Fatalf("got %v, want %s first", got, near)
		}
		r.expect(site, v4)
	})
}

func TestRule10NoCertificate(t *testing.T) {
	mirror := func(r *rig, name string) (far, near netip.Addr) {
		far, near = r.mismapped(name)
		for _, addr := range list(far, near) {
			r.ChangeHost(addr, func(h *simnet.Host) { h.HTTPS = simnet.Closed })
		}
		return far, near
	}
	simulate(t, "is left alone", func(r *rig) {
		pool, _ := mirror(r, "time.shop.com")
		blockPage, _ := r.mismapped(site)
		r.Pose(blockPage, site, simnet.Page{Cert: simnet.WrongName})
		r.start("", "time.shop.com", site)
		r.expect("time.shop.com", pool)
		r.expect(site, blockPage)
	})
	simulate(t, "verify http needs two resolvers", func(r *rig) {
		far, near := mirror(r, "dl.mirror.org")
		other, _ := mirror(r, "dl.other.org")
		lone := r.host(3*ms, "dl.mirror.org")
		r.Tell("dl.mirror.org", simnet.Answer{Addrs: list(lone)}, 5)
		r.start("verify http mirror.org", "dl.mirror.org", "dl.other.org")
		r.expect("dl.mirror.org", near, far)
		r.expectReason("dl.mirror.org", lone, "fewer than two resolvers")
		r.expect("dl.other.org", other)
	})
	simulate(t, "verify ping asks for no more, and its proofs do not outlive it", func(r *rig) {
		far, near := r.mismapped(site)
		r.StopWeb(near)
		r.start("verify ping", site)
		r.keepAsking(site, 5*time.Minute)
		r.expect(site, near, far)
		r.launch("", site)
		r.expect(site, far)
	})
}
