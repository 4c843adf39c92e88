package plugin

import (
	"flag"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/activedns/activedns/internal/simnet"
	"github.com/activedns/activedns/table"
)

var ailments = map[string]func(*simnet.Host){
	"slows to 160 ms":              func(h *simnet.Host) { h.RTT = 160 * ms },
	"slows, but not for pings":     func(h *simnet.Host) { h.RTT, h.PingRTT = 160*ms, 10*ms },
	"loses 15%":                    func(h *simnet.Host) { h.Loss = 0.15 },
	"says 503":                     func(h *simnet.Host) { h.Status = 503 },
	"takes 400 ms to a first byte": func(h *simnet.Host) { h.FirstByte = 400 * ms },
}

func heal(h *simnet.Host) { h.RTT, h.PingRTT, h.Loss, h.Status, h.FirstByte = 10*ms, 0, 0, 0, 0 }

func (r *rig) askAll(names []string, span time.Duration) {
	for began := time.Now(); time.Since(began) < span; time.Sleep(min(span, 30*time.Second)) {
		for _, name := range names {
			r.ask(name)
		}
	}
}

func (r *rig) expectProblem(part string, want bool) {
	r.Helper()
	problems := r.site().Status().Problems
	if slices.ContainsFunc(problems, func(p string) bool { return strings.Contains(p, part) }) != want {
		r.Fatalf("the problems are %q; want one with %q: %v", problems, part, want)
	}
}

func TestRule17AnAddressThatGoesBad(t *testing.T) {
	for name, ail := range ailments {
		for _, faults := range []simnet.Fault{0, simnet.NoPermission} {
			if faults != 0 && name != "loses 15%" && name != "slows to 160 ms" {
				continue
			}
			simulate(t, fmt.Sprint(name, " gives way for all its names, with faults ", faults), func(r *rig) {
				const other = "www.other.com"
				far, near := r.mismapped(site)
				otherFar, _ := r.mismapped(other)
				r.Serve(near, other)
				r.offer(other, near)
				r.SetFaults(faults)
				r.start("", site, other)
				r.keepAsking(site, time.Minute)
				r.ChangeHost(near, ail)
				r.keepAsking(site, 2*time.Minute)
				for range 40 {
					r.expect(site, far)
					r.expect(other, otherFar)
					time.Sleep(15 * time.Second)
				}
				if len(r.evictions(table.Degraded)) != 2 {
					r.Fatalf("the evictions are %+v", r.site().Evictions())
				}
				r.ChangeHost(near, heal)
				r.await(25*time.Minute, site, near, far)
			})
		}
	}
	simulate(t, "must stay good for a doubling time", func(r *rig) {
		far, near := r.mismapped(site)
		r.start("", site)
		for _, hold := range []time.Duration{time.Minute, 2 * time.Minute, 4 * time.Minute} {
			r.ChangeHost(near, ailments["says 503"])
			r.await(2*time.Minute, site, far)
			r.ChangeHost(near, heal)
			healed := time.Now()
			r.await(2*hold, site, near, far)
			if took := time.Since(healed); took < hold {
				r.Fatalf("it is back after %v, want %v", took, hold)
			}
		}
	})
	simulate(t, "for one name stays for the others", func(r *rig) {
		names, far, _ := r.many(2)
		near := r.host(5*ms, names...)
		r.offer(names[0], near)
		r.offer(names[1], near)
		r.start("", names...)
		r.Pose(near, names[1], simnet.Page{Status: 404})
		r.askAll(names, 3*time.Minute)
		r.expect(names[0], near, far[0])
		r.expect(names[1], far[1])
	})
	simulate(t, "is still served while it is the best", func(r *rig) {
		far, near := r.mismapped(site)
		r.start("", site)
		r.ChangeHost(near, func(h *simnet.Host) { h.RTT = 30 * ms })
		r.keepAsking(site, 2*time.Minute)
		r.expect(site, near, far)
		if got := r.candidate(site, near).RTT; got != 30 {
			r.Fatalf("its RTT is %v", got)
		}
	})
	simulate(t, "or that the owner's has overtaken", func(r *rig) {
		far, _ := r.mismapped(site)
		r.start("", site)
		r.ChangeHost(far, func(h *simnet.Host) { h.RTT = 5 * ms })
		r.await(time.Minute, site, far)
	})
	for name, ail := range map[string]func(*simnet.Host){"slow": func(h *simnet.Host) { h.RTT += 150 * ms }, "lossy": ailments["loses 15%"]} {
		simulate(t, "is not blamed for our own "+name+" uplink", func(r *rig) {
			far, near := r.mismapped(site)
			r.start("", site)
			r.freezeUpstream(site)
			r.ChangeHost(near, ail)
			r.ChangeHost(far, ail)
			r.keepAsking(site, 4*time.Minute)
			if evictions := r.evictions(table.Degraded); len(evictions) > 0 {
				r.Fatal(evictions)
			}
		})
	}
}

func TestRule9AnAddressThatOnlySeemsNear(t *testing.T) {
	for reason, spec := range map[string]simnet.Host{
		"are nearer":        {RTT: 120 * ms, PingRTT: ms},
		"to the first byte": {RTT: 5 * ms, FirstByte: 400 * ms},
		"transparent proxy": {RTT: 85 * ms, Proxied: true, DropsICMP: true},
		"the server is far": {RTT: 85 * ms, Proxied: true, PingRTT: ms},
	} {
		simulate(t, "is never served: "+reason, func(r *rig) {
			far, near := r.mismapped(site)
			spec.Serves = []string{site}
			seeming := r.AddHost(spec)
			r.offer(site, near, seeming)
			r.launch("", site)
			for range 200 {
				if slices.Contains(r.ask(site), seeming) {
					r.Fatalf("it is served: %+v", r.candidate(site, seeming))
				}
				time.Sleep(50 * ms)
			}
			r.expect(site, near, far)
			if reason == "are nearer" && r.candidate(site, seeming).RTT == 120 {
				return
			}
			r.expectReason(site, seeming, reason)
		})
	}
}

func TestRule9ABusyHostPassesNoSlowAddress(t *testing.T) {
	simulate(t, "though the owner's seems as slow", func(r *rig) {
		far, near := r.mismapped(site)
		for _, addr := range list(far, near) {
			r.ChangeHost(addr, func(h *simnet.Host) { h.FirstByte = 400 * ms })
		}
		r.SetFaults(simnet.Busy)
		r.start("", site)
		r.expect(site, far)
		r.expectReason(site, near, "too busy")
		r.SetFaults(0)
		r.await(time.Minute, site, near, far)
	})
}

func TestRule18AProxyIsReported(t *testing.T) {
	for _, faults := range []simnet.Fault{0, simnet.NoICMP} {
		for _, before := range []bool{true, false} {
			for _, behind := range []int{3, 20} {
				simulate(t, fmt.Sprintf("faults %d, from the start %v, %d networks", faults, before, behind), func(r *rig) {
					r.meetProxy(faults, before, behind)
				})
			}
		}
	}
}

// meetProxy puts a proxy in front of some networks, before the start or after it.
func (r *rig) meetProxy(faults simnet.Fault, before bool, behind int) {
	names, far, near := r.many(10)
	for _, addr := range near {
		r.ChangeHost(addr, func(h *simnet.Host) { h.RTT = 30 * ms })
	}
	r.SetFaults(faults)
	if !before {
		r.start("", names...)
		r.askAll(names, time.Minute)
		r.expectProblem("proxy", false)
	}
	for _, addr := range slices.Concat(near, far)[:behind] {
		r.ChangeHost(addr, func(h *simnet.Host) { h.Proxied = true })
	}
	if before {
		r.launch("", names...)
	}
	r.askAll(names, time.Minute)
	r.expectProblem("transparent proxy", true)
	if steered := r.ask(names[0])[0] == near[0]; steered != (faults == 0) {
		r.Fatalf("steered: %v", steered)
	}
	r.Kill(near[0])
	r.await(45*time.Second, names[0], far[0])
}

func TestRule6AScoreFromABusyHostIsTakenAgain(t *testing.T) {
	simulate(t, "with no query", func(r *rig) {
		_, near := r.mismapped(site)
		r.SetFaults(simnet.Busy)
		r.start("", site)
		time.Sleep(20 * time.Second)
		r.SetFaults(0)
		time.Sleep(time.Minute)
		if got := r.candidate(site, near).RTT; got != 10 {
			r.Fatalf("its RTT is %v", got)
		}
	})
	simulate(t, "and evicts nothing", func(r *rig) {
		far, near := r.host(15*ms), r.host(10*ms, site)
		r.Publish(simnet.Site{Name: site, Addrs: list(far)})
		r.offer(site, near)
		r.start("", site)
		r.SetFaults(simnet.Busy)
		for range 60 {
			r.expect(site, near, far)
			time.Sleep(5 * time.Second)
		}
	})
}

func TestRule17ASweepThatCannotKeepUpIsReported(t *testing.T) {
	simulate(t, "until the rate is raised", func(r *rig) {
		names, _, _ := r.many(300)
		r.start("", names...)
		time.Sleep(11 * time.Minute)
		r.expectProblem("sweep", false)
		r.launch("probe_rate 1\nmonitor 1m", names...)
		time.Sleep(2 * time.Minute)
		r.expectProblem("sweep", true)
		r.launch("", names...)
		time.Sleep(time.Minute)
		r.expectProblem("sweep", false)
	})
}

func TestRule17OnlyWhatCanBeWatchedIsSteered(t *testing.T) {
	simulate(t, "the most asked first", func(r *rig) {
		names, _, near := r.many(40)
		r.start("", names...)
		const options = "probe_rate 5\nmonitor 24h"
		r.launch(options, names...)
		for range 10 {
			r.ask(names[39])
		}
		r.askAll(names, time.Minute)
		steered := func() (addrs []netip.Addr) {
			for i, name := range names {
				if r.ask(name)[0] == near[i] {
					addrs = append(addrs, near[i])
				}
			}
			return addrs
		}
		before, watch := steered(), r.site().Status().Watch
		if len(before) != 22 || !slices.Contains(before, near[39]) || watch.Unwatched != 18 {
			r.Fatalf("%d are steered, and status has %+v", len(before), watch)
		}
		r.expectProblem("18 names in use pass untouched", true)
		r.ResetAccounts()
		r.askAll(names, 5*time.Minute)
		if sent := r.probes(); sent > 5*300*8/10 || !slices.Equal(steered(), before) {
			r.Fatalf("%d probes in five minutes, and now %d are steered", sent, len(steered()))
		}

		r.launch(fmt.Sprint("probe_rate ", watch.ProbeRate), names...)
		r.askAll(names, 5*time.Second)
		r.expectProblem("untouched", false)
		if got := steered(); len(got) != 40 {
			r.Fatalf("at the rate that status names, %d are steered", len(got))
		}
	})
}

var steadyNames = flag.Int("steady-names", 10, "how many names the test of a steady network has")

func TestRule17ASteadyNetworkKeepsItsAnswers(t *testing.T) {
	simulate(t, "through an hour of jitter and a little loss", func(r *rig) {
		names, far, near := r.many(*steadyNames)
		for i, name := range names {
			twin := r.host(10*ms+time.Duration(i%5)*ms/2, name)
			r.offer(name, near[i], twin)
			for _, addr := range list(far[i], near[i], twin) {
				r.ChangeHost(addr, func(h *simnet.Host) { h.Jitter, h.Loss = 8*ms, 0.005 })
			}
		}
		r.start("", names...)
		r.freezeUpstream(names...)
		first, changed := map[string][]netip.Addr{}, map[string]bool{}
		for range 130 {
			for _, name := range names {
				got := slices.SortedFunc(slices.Values(r.ask(name)), netip.Addr.Compare)
				if first[name] != nil && !slices.Equal(got, first[name]) {
					changed[name] = true
					r.Logf("%s has gone from %v to %v", name, first[name], got)
				}
				first[name] = got
			}
			time.Sleep(30 * time.Second)
		}
		r.Logf("%d of %d names have changed their answer", len(changed), len(names))
		if 100*len(changed) >= len(names) {
			r.Fail()
		}
	})
}
