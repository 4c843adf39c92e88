package monitor

import (
	"net/netip"
	"testing"
	"time"

	"github.com/activedns/activedns/internal/probe"
	"github.com/activedns/activedns/table"
)

// everywhere stands for all endpoints.
var everywhere netip.AddrPort

// When an edge that is in use and dead from the start has missed each probe.
const (
	firstMiss  = watchTick + timeout
	secondMiss = firstMiss + retryGap + timeout
	thirdMiss  = secondMiss + retryGap + timeout
	moment     = 100 * time.Millisecond
)

func TestRule17PingsForAllAndHandshakesForThoseInUse(t *testing.T) {
	simulate(t, func(r *rig) {
		r.prove("www.example.org", edge)
		r.addWitnesses(1)
		r.use(edge)
		r.start()
		r.pass(20*time.Minute + time.Second)
		r.expectCount(table.ICMP, edge, 2)
		r.expectCount(table.TCP, edge, 40)
		r.expectCount(table.ICMP, host(1), 2)
		r.expectCount(table.TCP, host(1), 0)
		if got := r.Counts(); got.Sweeps != 2 || got.Passed != 44 || got.Missed != 0 {
			t.Errorf("%+v", got)
		}
	})
}

func TestRule17OneMissWithholdsAndThreeEvict(t *testing.T) {
	simulate(t, func(r *rig) {
		r.prove("www.example.org", edge)
		r.fail(edge, probe.ErrSilent, table.TCP)
		r.use(edge)
		r.start()
		r.pass(firstMiss + moment)
		r.expect(site, withheld)
		r.pass(thirdMiss - firstMiss)
		r.expect(site, evicted)
		r.expect("www.example.org", evicted)
		r.expectCount(table.TCP, edge, 3)
		if history := r.table.History(); len(history) != 2 || history[0].Reason != table.Unreachable || history[0].RTT != rtt {
			t.Errorf("rule 19: the history is %+v", history)
		}
		if r.table.Withholds(edge) {
			t.Error("it would be withheld even after a new proof")
		}
	})
}

func TestRule17AnEvictedAddressLosesItsSharedScore(t *testing.T) {
	simulate(t, func(r *rig) {
		target := probe.Target{Addr: edge, Name: site}
		if _, err := r.cfg.Prober.Measure(r.t.Context(), target); err != nil {
			r.t.Fatal(err)
		}
		r.kill(edge)
		r.use(edge)
		r.start()
		r.pass(thirdMiss + moment)
		if score, err := r.cfg.Prober.Measure(r.t.Context(), target); err == nil {
			t.Errorf("the next name would get %+v", score)
		}
	})
}

func TestRule17ARestartIsNoEviction(t *testing.T) {
	for _, back := range []time.Duration{firstMiss, secondMiss} {
		simulate(t, func(r *rig) {
			r.kill(edge)
			r.use(edge)
			r.start()
			r.pass(back)
			r.mend()
			r.pass(retryGap + moment)
			r.expect(site, served)
		})
	}
}

func TestRule17OnlyHandshakesEvict(t *testing.T) {
	simulate(t, func(r *rig) {
		r.fail(edge, probe.ErrSilent, table.ICMP)
		r.start()
		r.pass(11 * time.Minute)
		r.expect(site, served)
		r.kill(edge)
		r.pass(10 * time.Minute)
		r.expect(site, evicted)
	})
}

func TestRule17AnotherPortIsNotEvicted(t *testing.T) {
	simulate(t, func(r *rig) {
		r.prove("mirror.example.org", edge)
		r.edit("mirror.example.org", func(record *table.Record) { record.Verify = table.VerifyHTTP })
		r.fail(edge, probe.ErrRefused, table.TCP)
		r.use(edge)
		r.start()
		r.pass(thirdMiss)
		r.expect(site, evicted)
		r.expect("mirror.example.org", served)
	})
}

func TestRule17TheWorkersDoubtsAreSettled(t *testing.T) {
	simulate(t, func(r *rig) {
		r.table.Withhold(edge, site)
		r.start()
		r.pass(watchTick + moment)
		r.expect(site, served)
		r.kill(edge)
		r.table.Withhold(edge, site)
		r.pass(watchEvery + thirdMiss)
		r.expect(site, evicted)
	})
}

func TestRule18AnOutageEvictsNothing(t *testing.T) {
	simulate(t, func(r *rig) {
		r.addWitnesses(probe.Quorum)
		r.kill(everywhere)
		r.use(edge)
		r.start()
		r.pass(15 * time.Minute)
		r.expectFaults(Faults{ICMP: true, TCP: true})
		if history := r.table.History(); len(history) > 0 || r.Faults(table.IPv6) != (Faults{}) {
			t.Errorf("evictions: %+v; IPv6: %+v", history, r.Faults(table.IPv6))
		}
		r.mend()
		r.pass(retestEvery + time.Second)
		r.expectFaults(Faults{})
		r.expect(site, served)
	})
}

func TestRule18FewWitnessesProveNothing(t *testing.T) {
	simulate(t, func(r *rig) {
		r.addWitnesses(probe.Quorum - 2)
		r.kill(everywhere)
		r.use(edge)
		r.start()
		r.pass(time.Minute)
		r.expectFaults(Faults{})
		r.expect(site, evicted)
	})
}

func TestRule18PingsStandInForHandshakes(t *testing.T) {
	simulate(t, func(r *rig) {
		r.addWitnesses(probe.Quorum)
		r.fail(everywhere, probe.ErrSilent, table.TCP)
		r.use(edge)
		r.start()
		r.pass(time.Minute)
		r.expectFaults(Faults{TCP: true})
		r.expect(site, served)
		r.setFate(func(s sent) error {
			if s.method == table.TCP || s.to == edge.Addr() {
				return probe.ErrSilent
			}
			return nil
		})
		r.pass(time.Minute)
		r.expect(site, evicted)
	})
}

func TestRule18ATransparentProxy(t *testing.T) {
	simulate(t, func(r *rig) {
		r.latency = time.Millisecond
		r.addWitnesses(probe.Quorum)
		for n := range probe.Quorum {
			r.use(host(n))
		}
		r.start()
		r.pass(retestEvery + time.Second)
		r.expectFaults(Faults{TCP: true})
	})
}

func TestRule18WhatCannotBeProbedIsOnlyWithheld(t *testing.T) {
	simulate(t, func(r *rig) {
		r.fail(edge, probe.ErrUnsent, table.ICMP, table.TCP)
		r.use(edge)
		r.start()
		r.pass(time.Hour)
		r.expect(site, withheld)
		r.mend()
		r.pass(watchEvery)
		r.expect(site, served)
	})
}

func TestRule9ASweepDropsProofsThatHaveRunOut(t *testing.T) {
	simulate(t, func(r *rig) {
		r.start()
		r.pass(119 * time.Minute)
		r.expect(site, served)
		r.pass(2 * time.Minute)
		if history := r.table.History(); len(history) != 1 || history[0].Reason != table.Expired {
			t.Errorf("the history is %+v", history)
		}
	})
}
