package workers

import (
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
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
		time.Sleep(idleLife)
		synctest.Wait()
		if p.idle.Load() > 0 {
			t.Errorf("%d goroutines wait for ever", p.idle.Load())
		}
		p.Go(func() {})
		synctest.Wait()
		p.Close()
		p.Go(func() {})
	})
}
