package recursor

import "time"

const (
	// longestTurn keeps a flood of other work from starving resolutions.
	longestTurn = 500 * time.Millisecond
	// turnShare is how much longer other work had the processor than resolutions may then
	// begin without yielding. A long job, such as reading a list, takes a whole time
	// slice at each yield, and would otherwise let only some fifty begin in a second.
	turnShare = 16
)

// turnstile lets a resolution begin on each core only once all that can run has had a
// turn. When the processor is full, the backlog then waits here, and not in Go's run
// queue ahead of the answers that are cached.
type turnstile struct {
	turns chan time.Time // for each core, until when there is no need to yield
	yield func()
}

func newTurnstile(cores int, yield func()) turnstile {
	t := turnstile{make(chan time.Time, cores), yield}
	for range cores {
		t.turns <- time.Time{}
	}
	return t
}

func (t turnstile) pass() {
	var until time.Time
	select {
	case until = <-t.turns:
	default:
		timer := time.NewTimer(longestTurn)
		defer timer.Stop()
		select {
		case until = <-t.turns:
		case <-timer.C:
			return
		}
	}
	if began := time.Now(); !began.Before(until) {
		t.yield()
		waited := time.Since(began)
		until = began.Add(waited + waited/turnShare)
	}
	t.turns <- until
}
