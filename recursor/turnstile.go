package recursor

import (
	"runtime"
	"time"
)

// longestTurn keeps a flood of other work from starving resolutions.
const longestTurn = 500 * time.Millisecond

// turnstile lets a resolution begin on each core only once all that can run has had a
// turn. When the processor is full, the backlog then waits here, and not in Go's run
// queue ahead of the answers that are cached.
type turnstile chan struct{}

func (t turnstile) pass() {
	select {
	case t <- struct{}{}:
	default:
		timer := time.NewTimer(longestTurn)
		defer timer.Stop()
		select {
		case t <- struct{}{}:
		case <-timer.C:
			return
		}
	}
	runtime.Gosched()
	<-t
}
