package clock

import (
	"testing"
	"testing/synctest"
	"time"
)

func TestAShiftRestsOnlyAfterWork(t *testing.T) {
	for work, want := range map[time.Duration]time.Duration{0: 0, shift: 10 * rest} {
		synctest.Test(t, func(t *testing.T) {
			const steps = 10 * lookEvery
			began, s := time.Now(), new(Shift)
			for range steps {
				time.Sleep(work)
				s.Step()
			}
			if rested := time.Since(began) - steps*work; rested != want {
				t.Errorf("steps of %v: it rested for %v, want %v", work, rested, want)
			}
		})
	}
}
