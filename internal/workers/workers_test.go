package workers

import (
	"sync/atomic"
	"testing"
	"testing/synctest"
)

// The bubble fails the test if a goroutine is left.
func TestJobsRunAtOnceAndNoGoroutineOutlivesThePool(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p, release := New(), make(chan struct{})
		var begun atomic.Int32
		for range 2 * maxIdle {
			p.Go(func() { begun.Add(1); <-release })
		}
		synctest.Wait()
		close(release)
		synctest.Wait()
		if begun.Load() != 2*maxIdle || p.idle.Load() != maxIdle {
			t.Errorf("%d jobs began, and %d goroutines wait", begun.Load(), p.idle.Load())
		}
		p.Close()
		p.Go(func() {})
	})
}
