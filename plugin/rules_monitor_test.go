package plugin

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/activedns/activedns/internal/simnet"
	"github.com/activedns/activedns/table"
)

func TestRule17Monitoring(t *testing.T) {
	for name, fail := range map[string]func(*simnet.World, netip.Addr){
		"a dead edge": (*simnet.World).Kill, "a dead web server": (*simnet.World).StopWeb,
	} {
		simulate(t, name+" leaves at its first miss, and returns with new proof", func(r *rig) {
			far, near := r.mismapped(site)
			r.start("", site)
			r.ask(site)
			time.Sleep(2500 * ms) // just after a check
			fail(r.World, near)
			r.await(33*time.Second, site, far)
			if len(r.evictions(table.Unreachable)) > 0 {
				r.Fatal("one miss evicted it")
			}
			r.within(10*time.Second, "the eviction", func() bool { return len(r.evictions(table.Unreachable)) == 1 })

			r.Pose(near, site, simnet.Page{Status: 503})
			r.Revive(near)
			r.keepAsking(site, 5*time.Minute)
			r.expect(site, far)
			r.Serve(near, site)
			r.await(10*time.Minute, site, near, far)
		})
	}
	simulate(t, "one miss evicts nothing", func(r *rig) {
		far, near := r.mismapped(site)
		r.start("", site)
		r.ask(site)
		r.Kill(near)
		r.await(33*time.Second, site, far)
		r.Revive(near)
		r.await(5*time.Second, site, near, far)
		if evictions := r.site().Evictions(); len(evictions) > 0 {
			r.Fatal(evictions)
		}
	})
	simulate(t, "the sweep finds what is not in use, in every name", func(r *rig) {
		_, near := r.mismapped(site)
		r.mismapped("www.other.com")
		r.Serve(near, "www.other.com")
		r.offer("www.other.com", near)
		r.start("", site, "www.other.com")
		r.Kill(near)
		time.Sleep(10*time.Minute + 10*time.Second)
		if n := len(r.evictions(table.Unreachable)); n != 2 {
			r.Fatalf("%d evictions, want 2", n)
		}
	})
	simulate(t, "a host that stops answering pings but serves is kept", func(r *rig) {
		far, near := r.mismapped(site)
		r.start("", site)
		r.ChangeHost(near, func(h *simnet.Host) { h.DropsICMP = true })
		time.Sleep(55 * time.Minute)
		r.expect(site, near, far)
	})
	simulate(t, "a name left with nothing is asked for again", func(r *rig) {
		far, near := r.mismapped(site)
		r.start("", site)
		replacement := r.host(15*ms, site)
		r.offer(site, replacement)
		r.keepAsking(site, 2*time.Minute)
		r.Kill(near)
		r.await(time.Minute, site, replacement, far)
	})
	simulate(t, "the near edge outlives the owner's", func(r *rig) {
		far, near := r.mismapped(site)
		r.start("", site)
		r.Kill(far)
		r.await(45*time.Second, site, near)
		r.keepAsking(site, 3*time.Hour)
		r.expect(site, near)
	})
}

func TestRule18OurOwnFaults(t *testing.T) {
	// during keeps a few of 60 names in use through a fault of an hour.
	during := func(r *rig, fault simnet.Fault, check func(name string, far, near netip.Addr)) {
		names, far, near := r.many(60)
		r.start("", names...)
		r.keepAsking(names[0], time.Minute)
		r.freezeUpstream(names...)
		r.SetFaults(fault)
		for range 60 {
			for _, name := range names[:55] {
				r.ask(name)
			}
			time.Sleep(time.Minute)
		}
		if evictions := r.site().Evictions(); len(evictions) > 0 {
			r.Fatalf("%d evictions, such as %+v", len(evictions), evictions[0])
		}
		if len(r.site().Status().Problems) == 0 {
			r.Fatal("status shows no problem")
		}
		check(names[0], far[0], near[0])
		r.SetFaults(0)
		r.await(time.Minute, names[1], near[1], far[1])
		r.within(time.Minute, "the fault to pass", func() bool {
			return !r.site().Status().Families[0].ICMPFault && !r.site().Status().Families[0].TCPFault
		})
	}
	simulate(t, "no uplink suspends steering", func(r *rig) {
		during(r, simnet.NoUplink, func(name string, far, _ netip.Addr) {
			r.expect(name, far)
			if metric(r.T, "coredns_activedns_steering_suspended", "") != 1 {
				r.Fatal("the metric is not raised")
			}
		})
	})
	for name, fault := range map[string]simnet.Fault{"no ICMP": simnet.NoICMP, "no TCP": simnet.NoTCP, "a proxy": simnet.Proxy} {
		simulate(t, name+" leaves the other method", func(r *rig) {
			during(r, fault, func(name string, far, near netip.Addr) {
				r.expect(name, near, far)
				r.Kill(near)
				r.await(45*time.Second, name, far)
			})
		})
	}
	simulate(t, "a short outage evicts nothing, whenever it comes", func(r *rig) {
		names, _, _ := r.many(60)
		r.start("", names...)
		for seconds := range 40 {
			r.ask(names[0])
			r.SetFaults(simnet.NoUplink)
			time.Sleep(time.Duration(seconds) * time.Second)
			r.SetFaults(0)
			time.Sleep(47 * time.Second)
		}
		if evictions := r.site().Evictions(); len(evictions) > 0 {
			r.Fatal(evictions)
		}
	})
	simulate(t, "many dead edges are still dead", func(r *rig) {
		names, _, near := r.many(60)
		r.start("", names...)
		for _, addr := range near[:20] {
			r.Kill(addr)
		}
		time.Sleep(11 * time.Minute)
		if n := len(r.evictions(table.Unreachable)); n != 20 {
			r.Fatalf("%d evictions, want 20", n)
		}
	})
}

func TestRule19EvictionsAreRecorded(t *testing.T) {
	simulate(t, "and outlive a restart, with the table", func(r *rig) {
		far, near := r.mismapped(site)
		second := r.host(20*ms, site)
		r.offer(site, near, second)
		r.start("", site)
		counted := metric(r.T, "coredns_activedns_evictions_total", "unreachable")
		r.Kill(near)
		killed := time.Now()
		time.Sleep(11 * time.Minute)
		if metric(r.T, "coredns_activedns_evictions_total", "unreachable") != counted+1 {
			r.Fatal("it is not counted")
		}

		r.stop()
		r.ResetAccounts()
		r.launch("")
		r.expect(site, second, far)
		e := r.site().Evictions()
		if len(e) != 1 || e[0].Name != site || e[0].Addr != near || e[0].Reason != table.Unreachable || e[0].RTT != 10*ms ||
			!slices.Equal(e[0].ReplacedBy, list(second, far)) || e[0].Time.Before(killed) {
			r.Fatalf("recorded %+v", e)
		}
		r.settle()
		if r.leaked(site) {
			r.Fatal("the restart repeated the cycle")
		}
	})
}

// metric returns the value with that label, or the first if label is empty.
func metric(t *testing.T, name, label string) float64 {
	t.Helper()
	families, err := prometheus.DefaultGatherer.Gather()
	if err != nil {
		t.Fatal(err)
	}
	for _, family := range families {
		for _, m := range family.GetMetric() {
			if family.GetName() == name && (label == "" || m.GetLabel()[0].GetValue() == label) {
				return m.GetCounter().GetValue() + m.GetGauge().GetValue() + float64(m.GetHistogram().GetSampleCount())
			}
		}
	}
	t.Fatalf("there is no metric %s{%s}", name, label)
	return 0
}

func TestMetrics(t *testing.T) {
	simulate(t, "follow the queries and the table", func(r *rig) {
		r.mismapped(site)
		r.start("", site)
		read := func() [3]float64 {
			return [3]float64{
				metric(r.T, "coredns_activedns_queries_total", "steered"),
				metric(r.T, "coredns_activedns_queries_total", "passed"),
				metric(r.T, "coredns_activedns_rtt_saved_seconds", "ipv4"),
			}
		}
		before := read()
		r.ask(site)
		r.ask(site)
		r.ask("www.other.com")
		if want := [3]float64{before[0] + 2, before[1] + 1, before[2] + 2}; read() != want {
			r.Fatalf("got %v, want %v", read(), want)
		}
		if metric(r.T, "coredns_activedns_names", "steered") != 1 || metric(r.T, "coredns_activedns_addresses", "served") != 2 {
			r.Fatal("the table is miscounted")
		}
	})
}
