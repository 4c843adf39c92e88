package pipeline

import (
	"sync/atomic"
	"testing"
	"time"
)

func TestANarrowedLeaseEndsWithAnyOfItsParts(t *testing.T) {
	var generation atomic.Uint64
	now := time.Now()
	lease := &Lease{Until: now.Add(time.Hour)}
	lease.Narrow(Lease{Terms: []Term{While(&generation)}})
	lease.Narrow(Lease{From: now, Until: now.Add(time.Minute)})
	lease.Narrow(Lease{From: now.Add(-time.Hour), Until: now.Add(2 * time.Hour)})
	for offset, want := range map[time.Duration]bool{-1: false, 0: true, time.Minute - 1: true, time.Minute: false} {
		if lease.Holds(now.Add(offset)) != want {
			t.Errorf("after %v it holds: %v", offset, !want)
		}
	}
	generation.Add(1)
	if lease.Holds(now) {
		t.Error("it outlives its generation")
	}
}

func TestACountdownRoundsUpWithinItsBounds(t *testing.T) {
	now := time.Now()
	for left, want := range map[time.Duration]uint32{time.Hour: 60, 5 * time.Second: 5, 5*time.Second + 1: 6, 0: 1, -time.Hour: 1} {
		c := Countdown{Expires: now.Add(left), Least: 1, Most: 60}
		if got := c.TTL(now); got != want {
			t.Errorf("with %v left the TTL is %d, want %d", left, got, want)
		}
	}
}
