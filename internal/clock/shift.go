package clock

import "time"

const (
	shift = 500 * time.Microsecond
	rest  = 50 * time.Microsecond
)

// Shift keeps a long pass in the background from holding queries up. Its zero value
// is ready to use.
type Shift struct{ began time.Time }

// Rest sleeps for a moment if the pass has worked for a whole shift. To yield would
// not do: while any goroutine can run, Go looks at the network only every 10 ms.
func (s *Shift) Rest() {
	if s.began.IsZero() {
		s.began = time.Now()
	} else if time.Since(s.began) > shift {
		time.Sleep(rest)
		s.began = time.Now()
	}
}
