package clock

import (
	"runtime"
	"time"
)

const (
	shift = 500 * time.Microsecond
	rest  = 50 * time.Microsecond
	// lookEvery is the steps between two looks at the clock.
	lookEvery = 16
)

// Shift keeps a long pass in the background from holding queries up. Its zero value
// is ready to use.
type Shift struct {
	steps int
	began time.Time
}

// Step counts one of the pass, and sleeps for a moment after a whole shift of them. To
// yield would not do: while any goroutine can run, Go looks at the network only every 10 ms.
func (s *Shift) Step() {
	s.steps++
	switch {
	case s.steps == 1:
		s.began = time.Now()
	case s.steps%lookEvery == 0 && time.Since(s.began) > shift:
		time.Sleep(rest)
		runtime.Gosched() // a sleeper wakes at the head of the run queue, ahead of the queries
		s.began = time.Now()
	}
}
