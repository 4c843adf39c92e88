package table

import (
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"
)

var edge = netip.MustParseAddr("198.18.0.1")

func prove(r *Record) bool {
	r.Candidates = []Candidate{{Addr: edge, Proof: Proof{State: Proven}}}
	return true
}

func evictFirst(r *Record) bool {
	r.Evict(&r.Candidates[0], Unreachable, "", noon)
	return true
}

// begin returns a function that waits for do, and fails the test if that is in vain.
func begin(t *testing.T, what string, do func()) (wait func()) {
	done := make(chan struct{})
	go func() {
		defer close(done)
		do()
	}()
	return func() {
		t.Helper()
		select {
		case <-done:
		case <-time.After(10 * time.Second):
			t.Fatalf("%s does not end", what)
		}
	}
}

func TestASlowOnEvictHoldsUpOnlyLaterEvictions(t *testing.T) {
	table, second := New(), Key{Name: "second.example"}
	table.Upsert(key, prove)
	table.Upsert(second, prove)
	entered, leave := make(chan string, 2), make(chan struct{})
	table.OnEvict(func(r *Record, evictions []Eviction) {
		entered <- r.Name
		<-leave
		evictions[0].ReplacedBy = []netip.Addr{edge.Next()}
	})
	first := begin(t, "the first eviction", func() { table.Update(key, evictFirst) })
	<-entered
	begin(t, "an update beside OnEvict", func() { table.Upsert(Key{Name: "third.example"}, prove) })()

	later := begin(t, "the second eviction", func() { table.Update(second, evictFirst) })
	begin(t, "the second eviction's change to its record", func() {
		for table.Get(second).Candidates[0].Proof.State == Proven {
			time.Sleep(time.Millisecond)
		}
	})()
	time.Sleep(20 * time.Millisecond)
	if len(entered) > 0 || len(table.History()) > 0 {
		t.Errorf("during the first call, %d more have begun and the history is %v", len(entered), table.History())
	}
	close(leave)
	first()
	later()
	complete := func(e Eviction, name string) bool { return e.Name == name && len(e.ReplacedBy) == 1 }
	if !slices.EqualFunc(table.History(), []string{key.Name, second.Name}, complete) {
		t.Errorf("the history is %v", table.History())
	}
}

func TestReadersShareNoLock(t *testing.T) {
	table, endpoint := New(), netip.AddrPortFrom(edge, 443)
	table.Upsert(key, prove)
	table.Withhold(endpoint, key.Name)
	var absent Key
	busy := table.shardOf(table.stamps.hash(key) + 1)
	for i := 0; absent.Name == "" || table.shardOf(table.stamps.hash(absent)) == busy; i++ {
		absent.Name = fmt.Sprint(i, ".example")
	}
	read := func() {
		if _, known := table.Revision(key); !known || !table.Withholds(endpoint) {
			t.Error("the record or its withholding is not seen")
		}
	}
	table.locked(func() {
		busy.mu.Lock()
		defer busy.mu.Unlock()
		begin(t, "a query beside a write", func() {
			read()
			if table.Get(key) == nil || table.Update(absent, prove) != nil {
				t.Error("the wrong records are found")
			}
		})()
	})
	if allocs := testing.AllocsPerRun(100, read); allocs > 0 {
		t.Errorf("a look takes %v allocations", allocs)
	}
}
