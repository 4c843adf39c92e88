package lane

import (
	"sync/atomic"
	"testing"
	"time"
)

func TestOnlyASwampedSocketDropsAndOnlyFromBusyClients(t *testing.T) {
	var counts byClient
	var triage triage
	counts.of(guest.Addr()).Store(fairMisses)
	now := time.Now()
	for i, step := range []struct {
		after  time.Duration
		queued int
		drops  bool
	}{
		{0, swamped - 1, false}, {0, swamped, true}, {0, 1, true}, {0, 0, false},
		{time.Second, behind - 1, false}, {time.Second, behind, true}, {0, 0, false}, {swampedFor, behind, false},
	} {
		now = now.Add(step.after)
		triage.look(step.queued, now)
		if triage.drops(new(atomic.Int32)) || triage.drops(counts.of(guest.Addr())) != step.drops {
			t.Errorf("step %d: %+v does not hold", i, step)
		}
	}
}
