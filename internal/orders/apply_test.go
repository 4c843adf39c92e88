package orders

import (
	"net/netip"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/activedns/activedns/table"
)

var edge = netip.MustParseAddr("198.18.0.1")

type scheduler struct {
	ready               atomic.Bool
	repairs, remeasures atomic.Int64
}

func (s *scheduler) Repair(table.Key) { s.repairs.Add(1) }

func (s *scheduler) Remeasure(string) bool {
	if s.ready.Load() {
		s.remeasures.Add(1)
	}
	return s.ready.Load()
}

func TestAnEvictionTakesTheProofUntilItsTimeIsUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b, s := new(journal).book(), new(scheduler)
		evicted, spared := table.Key{Name: name}, table.Key{Name: "www.other.com"}
		for _, key := range []table.Key{evicted, spared} {
			b.cfg.Table.Upsert(key, func(r *table.Record) bool {
				r.Candidates = []table.Candidate{{Addr: edge, Proof: table.Proof{State: table.Proven}}}
				return true
			})
		}
		proof := func(key table.Key) table.Proof { return b.cfg.Table.Get(key).Candidates[0].Proof }
		go b.Apply(t.Context(), s)
		give(t, b, Order{Subject: Subject{Action: Evict, Name: name, Addr: edge}, Until: time.Now().Add(time.Hour)})
		time.Sleep(time.Hour)
		history := b.cfg.Table.History()
		if proof(evicted).State != table.Failed || proof(spared).State != table.Proven || len(history) != 1 || history[0].Reason != table.Operator {
			t.Errorf("the proofs are %v and %v, and the history is %v", proof(evicted), proof(spared), history)
		}
		if err := b.Share(t.Context()); err != nil {
			t.Fatal(err)
		}
		time.Sleep(2 * applyEvery)
		if proof(evicted).State != table.Unproven || s.repairs.Load() != 2 || !b.Rules().Empty() {
			t.Errorf("after its end the proof is %v, with %d repairs", proof(evicted), s.repairs.Load())
		}
	})
}

func TestRemeasureIsCarriedOutOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b, s := newBook(time.Now), new(scheduler)
		go b.Apply(t.Context(), s)
		give(t, b, Order{Subject: Subject{Action: Remeasure, Name: name}})
		time.Sleep(time.Minute + applyEvery/2)
		s.ready.Store(true)
		time.Sleep(time.Minute)
		if s.remeasures.Load() != 1 || len(b.InForce()) > 0 {
			t.Errorf("it is carried out %d times, and %v are left", s.remeasures.Load(), b.InForce())
		}
	})
}
