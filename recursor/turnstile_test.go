package recursor

import (
	"testing"
	"testing/synctest"
	"time"
)

func TestNoResolutionWaitsLongForItsTurn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		gate, began := make(turnstile, 1), time.Now()
		gate.pass()
		gate <- struct{}{} // as by one that never gets the processor again
		gate.pass()
		if took := time.Since(began); took != longestTurn || len(gate) != 1 {
			t.Errorf("a free turn and a blocked one took %v, and %d are held", took, len(gate))
		}
	})
}
