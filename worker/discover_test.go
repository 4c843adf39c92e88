package worker

import (
	"context"
	"net/netip"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/table"
)

// hidden is the address that only the target's name server gives.
var hidden = host(5)

// aWalk is longer than any.
const aWalk = 30 * time.Second

func (r *rig) discover() {
	r.answers[zoneHost] = []netip.Addr{hidden}
	r.cfg.Discovery = &Discovery{
		Networks: []netip.Prefix{netip.MustParsePrefix("128.66.250.0/24")},
		Public:   netip.Addr.IsValid,
		Client:   func(netip.Addr) bool { return false },
		MayLeave: func(string) bool { return true },
		Cycle:    24 * time.Hour,
	}
	r.Worker = New(r.cfg)
}

func (r *rig) expectDiscovered(want Discovered) {
	r.t.Helper()
	if got := r.Discovered(); got != want {
		r.t.Errorf("got %+v, want %+v", got, want)
	}
}

func TestRule3DiscoveryAddsAddresses(t *testing.T) {
	simulate(t, func(r *rig) {
		r.discover()
		r.start()
		r.measure()
		r.pass(aWalk)
		// It asks for our network, and for those of hidden, near and far.
		r.expectDiscovered(Discovered{Tailored: 4, Finds: 1})
		if c := r.record().Candidate(hidden); r.late != 1 || c == nil || c.Sources[0] != table.SubnetSource {
			t.Errorf("a Recheck is asked for %d times, for %+v", r.late, c)
		}
		r.measure()
		r.pass(aWalk)
		r.expectProof(hidden, table.Proven)
		r.expectCount(query(zoneHost), 4)
	})
}

func TestAWaitingWalkIsDropped(t *testing.T) {
	for name, change := range map[string]func(*rig){
		"the name has left":       func(r *rig) { r.table.Remove(key) },
		"it has become internal":  func(r *rig) { r.edit(func(record *table.Record) { record.Status = table.Internal }) },
		"another server measures": func(r *rig) { r.mayAsk = false },
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, func(r *rig) {
				r.discover()
				r.measure()
				change(r)
				r.start()
				r.pass(aWalk)
				r.expectDiscovered(Discovered{})
			})
		})
	}
}

func TestAWalkEndsWhenItsRecordChanges(t *testing.T) {
	for name, change := range map[string]func(*rig){
		"the name has left": func(r *rig) { r.table.Remove(key) },
		"it has moved":      func(r *rig) { r.move(cdn, host(90)) },
		"it has rotated to another target": func(r *rig) {
			r.edit(func(record *table.Record) { record.Owner.Target = "other.example.net" })
		},
		"its set is signed": func(r *rig) { r.edit(func(record *table.Record) { record.Owner.Signed = true }) },
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, func(r *rig) {
				r.discover()
				r.during(query(zoneHost), func() { change(r) })
				r.measure()
				r.start()
				r.pass(aWalk)
				r.expectDiscovered(Discovered{Tailored: 1})
			})
		})
	}
}

func TestRule15AWalkFromBeforeAMoveIsRepeated(t *testing.T) {
	simulate(t, func(r *rig) {
		r.discover()
		r.start()
		r.measure()
		r.pass(aWalk)
		r.move(cdn, host(90))
		r.measure()
		r.pass(ttl + time.Second)
		r.expectCount(query(zoneHost), 4)
		r.recheck()
		r.pass(aWalk)
		r.recheck()
		r.expectProof(hidden, table.Proven)
	})
}

func TestAWalkThatAMoveOvertakesIsRepeated(t *testing.T) {
	simulate(t, func(r *rig) {
		r.discover()
		r.measure()
		r.move(cdn, host(90))
		r.pass(time.Until(r.record().Embargo) - time.Second)
		r.during(query(zoneHost), func() { time.Sleep(5 * time.Second) })
		r.start()
		r.pass(2 * time.Second)
		r.recheck() // the embargo is over, and the walk is still under way
		r.pass(aWalk)
		r.expectCount(lookup(dns.TypeNS), 2) // with which each walk begins
	})
}

func TestARecordWaitsForOneWalkAtMost(t *testing.T) {
	simulate(t, func(r *rig) {
		r.discover()
		r.measure()
		r.measure()
		if got := len(r.scout.backlog); got != 1 {
			t.Errorf("it waits %d times", got)
		}
	})
}

func TestANetworkThatHasBecomeOursIsNotNamed(t *testing.T) {
	simulate(t, func(r *rig) {
		r.discover()
		r.measure()
		r.cfg.Discovery.Client = func(addr netip.Addr) bool { return addr == far }
		r.start()
		r.pass(aWalk)
		r.expectCount(query(zoneHost), 3)
	})
}

func TestAWalkThatIsCutShortHasNotFailed(t *testing.T) {
	simulate(t, func(r *rig) {
		r.discover()
		r.during(query(zoneHost), r.stop)
		r.measure()
		r.Run(r.ctx)
		r.expectDiscovered(Discovered{})
		r.expectCount(query(zoneHost), 1)
	})
}

func TestWalksDoNotWaitForTheNextRun(t *testing.T) {
	simulate(t, func(r *rig) {
		r.discover()
		r.measure()
		ended, end := context.WithCancel(r.ctx)
		end()
		r.Run(ended)
		r.expectDiscovered(Discovered{})
		r.start()
		r.pass(aWalk)
		r.expectCount(query(zoneHost), 0)
	})
}
