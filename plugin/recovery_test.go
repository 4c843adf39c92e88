package plugin

import (
	"net/netip"
	"testing"
	"time"

	"github.com/activedns/activedns/internal/simnet"
)

// No client asks in these, so that only the worker's own retries can mend anything.
func TestRule6WhatABusyHostSawIsLookedAtAgain(t *testing.T) {
	for name, trouble := range map[string]func(*simnet.Host){
		"silence":                    func(h *simnet.Host) { h.Down = true },
		"loss":                       func(h *simnet.Host) { h.Loss = 0.3 },
		"silence on the site's port": func(h *simnet.Host) { h.HTTPS = simnet.Filtered },
	} {
		for i, whose := range []string{"the owner's address", "a near one"} {
			simulate(t, name+" of "+whose, func(r *rig) {
				far, near := r.mismapped(site)
				r.throughBusyStart(list(far, near)[i], trouble)
				r.expect(site, near, far)
			})
		}
	}
	simulate(t, "the nearest of many signed sets", func(r *rig) {
		nearest := r.signedSets()
		r.throughBusyStart(nearest, func(h *simnet.Host) { h.RTT = 70 * ms })
		r.expect(site, nearest)
	})
	simulate(t, "the nearest of too many addresses", func(r *rig) {
		_, near := r.mismapped(site)
		for i := range 10 {
			r.Tell(site, simnet.Answer{Addrs: list(r.host(30*ms, site), r.host(30*ms, site), r.host(30*ms, site), r.host(30*ms, site))}, 2+i)
		}
		r.throughBusyStart(near, func(h *simnet.Host) { h.RTT = 70 * ms })
		if got := r.ask(site); got[0] != near {
			r.Fatalf("it gets %v", got)
		}
	})
}

// throughBusyStart has a host seem troubled while our own is busy, and then leaves time to recover.
func (r *rig) throughBusyStart(addr netip.Addr, trouble func(*simnet.Host)) {
	well, _ := r.Host(addr)
	r.ChangeHost(addr, trouble)
	r.SetFaults(simnet.Busy)
	r.launch("", site)
	time.Sleep(3 * time.Minute)
	r.ChangeHost(addr, func(h *simnet.Host) { *h = well })
	r.SetFaults(0)
	time.Sleep(3 * time.Minute)
}

// signedSets has each of ten resolvers given a set of its own.
func (r *rig) signedSets() (nearest netip.Addr) {
	r.Publish(simnet.Site{Name: site, Target: cdn, Addrs: list(r.host(80 * ms)), Signed: true, TargetSigned: true})
	for i := 9; i >= 0; i-- {
		nearest = r.host(time.Duration(10+5*i)*ms, site)
		r.Tell(site, simnet.Answer{Target: cdn, Addrs: list(nearest)}, i)
	}
	return nearest
}

func TestRule13ASignedSetReturnsOnceItIsMended(t *testing.T) {
	simulate(t, "though others have taken its place", func(r *rig) {
		nearest := r.signedSets()
		r.start("", site)
		r.expect(site, nearest)
		r.StopWeb(nearest)
		r.keepAsking(site, 2*time.Minute)
		if got := r.ask(site); got[0] == nearest {
			r.Fatal("a dead address is served")
		}
		r.Revive(nearest)
		r.await(3*time.Minute, site, nearest)
		r.expectValid(site)
	})
}

func TestAStarvedStartLeavesNoNameUnsteered(t *testing.T) {
	const trouble, mending, clearGain = 2 * time.Minute, 3 * time.Minute, 20 * ms
	world := func(options simnet.Options) *simnet.World {
		options.Seed, options.Mix, options.Steady = 2, simnet.EvenMix(), true
		return simnet.Generate(simnet.SampleNames(48), options)
	}
	var steered []string
	simulateIn(t, "calm", world, func(r *rig) {
		r.launch("", r.Names()...)
		r.askAll(r.Names(), trouble+mending)
		for _, name := range r.Names() {
			if r.gain(name) > clearGain {
				steered = append(steered, name)
			}
		}
		if len(steered) < len(r.Names())/3 {
			r.Fatalf("only %v gain", steered)
		}
	})
	simulateIn(t, "starved", world, func(r *rig) {
		r.SetFaults(simnet.Starved)
		r.launch("", r.Names()...)
		r.askAll(r.Names(), trouble)
		r.SetFaults(0)
		r.askAll(r.Names(), mending)
		for _, name := range steered {
			if r.gain(name) <= 0 {
				r.Errorf("%s gains nothing:\n%+v", name, r.site().Explain(r.Context(), name))
			}
		}
	})
}

// gain returns how much nearer a client is sent than by the owner.
func (r *rig) gain(name string) time.Duration {
	addrs := r.ask(name)
	if len(addrs) == 0 {
		return 0
	}
	return r.MeanRTT(r.Owner(name, simnet.IPv4).Addrs) - r.RTT(addrs[0])
}
