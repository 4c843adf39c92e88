package recursor

import (
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

func TestNoResolutionWaitsLongForItsTurn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		gate, began := newTurnstile(1, func() {}), time.Now()
		gate.pass()
		<-gate.turns // as by one that never gets the processor again
		gate.pass()
		if took := time.Since(began); took != longestTurn || len(gate.turns) != 0 {
			t.Errorf("a free turn and a blocked one took %v, and %d are free", took, len(gate.turns))
		}
	})
}

func TestResolutionsShareATurnBesideALongJob(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const slice = 20 * time.Millisecond
		gate, began := newTurnstile(1, func() { time.Sleep(slice) }), time.Now()
		var resolutions sync.WaitGroup
		for range 100 {
			resolutions.Go(gate.pass)
		}
		resolutions.Wait()
		if took := time.Since(began); took != slice {
			t.Errorf("they took %v to begin", took)
		}
		time.Sleep(slice / turnShare)
		began = time.Now()
		gate.pass()
		if time.Since(began) != slice {
			t.Error("one that came after their share did not yield")
		}
	})
}
