package monitor

import (
	"context"
	"testing"
	"time"

	"github.com/activedns/activedns/internal/probe"
	"github.com/activedns/activedns/table"
)

// These tests change something while the monitor is in the middle of its work.

// A server that loses the lease stops its monitor, and goes on answering.
func TestAProbeThatIsCutShortIsNoMiss(t *testing.T) {
	for name, test := range map[string]struct {
		stop   time.Duration
		want   standing
		missed uint64
	}{
		"the first":            {firstMiss - moment, served, 0},
		"before the second":    {firstMiss + moment, withheld, 1},
		"the second":           {secondMiss - moment, withheld, 1},
		"before the third one": {secondMiss + retryGap/2, withheld, 1},
		"the third":            {thirdMiss - moment, withheld, 1},
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, func(r *rig) {
				r.kill(edge)
				r.use(edge)
				r.start()
				r.pass(test.stop)
				r.stop()
				r.pass(time.Minute)
				r.expect(site, test.want)
				if got := r.Counts().Missed; got != test.missed {
					t.Errorf("%d misses are counted", got)
				}
			})
		})
	}
}

func TestWitnessesThatAreCutShortShowNoFault(t *testing.T) {
	simulate(t, func(r *rig) {
		r.addWitnesses(probe.Quorum)
		r.prove(site, host(100))
		r.setFate(func(s sent) error {
			if s.to == edge.Addr() || s.to == host(100).Addr() {
				return probe.ErrSilent
			}
			return nil
		})
		r.use(edge, host(100)) // one asks the witnesses, and the other waits for their word
		r.start()
		r.pass(secondMiss + rtt/2)
		r.stop()
		r.pass(time.Minute)
		r.expectFaults(Faults{})
		if got := r.table.Withheld(); len(got) != 2 {
			t.Errorf("two addresses have missed two probes, and these are withheld: %v", got)
		}
	})
}

func TestOneTestOfOurNetworkServesAllWhoMissedBeforeIt(t *testing.T) {
	simulate(t, func(r *rig) {
		r.addWitnesses(probe.Quorum)
		r.fail(everywhere, probe.ErrRefused, table.TCP)
		r.use(edge, host(100), host(101))
		r.start()
		r.pass(retestEvery - moment)
		r.expectCount(table.TCP, host(1), 1)
	})
}

func TestAnEarlierTestOfOurNetworkDoesNotCount(t *testing.T) {
	simulate(t, func(r *rig) {
		r.addWitnesses(probe.Quorum)
		r.kill(host(1))
		r.use(edge, host(1))
		r.start()
		r.pass(watchEvery)
		r.kill(everywhere)
		r.pass(time.Minute)
		r.expect(site, served)
	})
}

func TestOnlyOneCheckLooksIntoAMiss(t *testing.T) {
	simulate(t, func(r *rig) {
		r.cfg.Interval = time.Second // so that sweeps meet the check of the watch
		r.use(edge)
		r.start()
		r.pass(watchTick - moment)
		r.fail(edge, probe.ErrSilent, table.TCP)
		r.pass(firstMiss - watchTick + 2*moment)
		r.fail(edge, probe.ErrRefused, table.ICMP, table.TCP)
		r.pass(time.Minute / 4)
		r.expect(site, evicted)
		r.expectCount(table.TCP, edge, 3)
	})
}

func TestTheWatchLeavesAMissToTheSweepThatFoundIt(t *testing.T) {
	simulate(t, func(r *rig) {
		r.kill(edge)
		r.start()
		r.pass(11 * time.Minute)
		r.expectCount(table.TCP, edge, 3)
	})
}

func TestAPingDoesNotReleaseAWebServer(t *testing.T) {
	simulate(t, func(r *rig) {
		r.table.Withhold(edge, site)
		r.sweep(r.t.Context())
		r.expectCount(table.ICMP, edge, 1)
		r.expect(site, withheld)
	})
}

func TestAWithheldAddressMayHaveLeftTheTable(t *testing.T) {
	simulate(t, func(r *rig) {
		r.table.Withhold(host(1), site)
		r.table.Withhold(host(2), "gone.example.com")
		r.fail(everywhere, probe.ErrUnsent, table.TCP)
		r.start()
		r.pass(10*time.Minute + moment)
		if got := r.table.Withheld(); len(got) > 0 {
			t.Errorf("nothing serves %v", got)
		}
	})
}

// The names of an address are listed before each is updated.
func TestAnEvictionLeavesWhatHasChangedSinceTheListing(t *testing.T) {
	for name, change := range map[string]func(*table.Record){
		"the address has left": func(record *table.Record) { record.Candidates = nil },
		"the operator was first": func(record *table.Record) {
			record.Evict(record.Candidate(edge.Addr()), table.Operator, "by order", time.Now())
		},
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, func(r *rig) {
				key := table.Key{Name: site}
				r.edit(site, change)
				before := r.table.Get(key).Pack()
				r.evictFrom(key, edge, probe.ErrSilent)
				if after := r.table.Get(key); after.Pack() != before {
					t.Errorf("the record has become %+v", after)
				}
			})
		})
	}
}

func TestASweepKeepsAProofThatIsRenewedMeanwhile(t *testing.T) {
	simulate(t, func(r *rig) {
		r.pass(3 * time.Hour)
		r.onNow = func() { r.prove(site, edge) }
		r.sweep(r.t.Context())
		r.expect(site, served)
	})
}

func TestASweepDoesNotReleaseWhatItHasNotSeen(t *testing.T) {
	simulate(t, func(r *rig) {
		r.onNow = func() {
			r.prove(site, host(1))
			r.table.Withhold(host(1), site)
		}
		r.sweep(r.t.Context())
		if !r.table.Withholds(host(1)) {
			t.Error("an address that was proved and doubted during the sweep is released")
		}
	})
}

func TestAStoppedSweepChangesNoMoreRecords(t *testing.T) {
	simulate(t, func(r *rig) {
		r.addWitnesses(5)
		r.pass(3 * time.Hour)
		ctx, stop := context.WithCancel(r.t.Context())
		defer stop()
		r.onNow = stop
		r.sweep(ctx)
		if history := r.table.History(); len(history) != 1 {
			t.Errorf("the history is %+v", history)
		}
	})
}

func TestAStoppedSweepIsNotCounted(t *testing.T) {
	simulate(t, func(r *rig) {
		r.start()
		r.pass(10*time.Minute + rtt/2)
		r.stop()
		r.pass(moment)
		if got := r.Counts(); got != (Counts{}) {
			t.Errorf("%+v", got)
		}
	})
}
