package admin

import (
	"fmt"
	"sync"
	"time"

	"github.com/activedns/activedns/internal/engine"
)

// passRest makes passes over the table take at most this fraction of one core,
// however often they are asked for.
const passRest = 20

// Site reports on one engine, and takes the operator's orders for it.
type Site struct {
	*engine.Engine
	// Groups is those that it is for, or none for all the rest. Queries counts theirs.
	Groups  []string
	Queries func() Queries

	lastCheck lastCheck
	totals    pass[Totals]
	gains     pass[gains]

	importing sync.Mutex
}

// NewSite returns the Site of an engine.
func NewSite(e *engine.Engine) *Site {
	return &Site{Engine: e, Queries: func() Queries { return Queries{} }}
}

// Name returns what the Corefile calls it.
func (s *Site) Name() string { return s.Config.Storage.Site }

// pass keeps the result of a pass over the table.
type pass[Result any] struct {
	mu      sync.Mutex // guards the rest
	last    Result
	until   time.Time
	running chan struct{} // closed when the pass under way ends
}

// get gives the last result if that is recent, or if a new one takes longer than wait.
func (p *pass[Result]) get(wait time.Duration, run func() Result) Result {
	p.mu.Lock()
	if began := time.Now(); p.running == nil && !began.Before(p.until) {
		p.running = make(chan struct{})
		go func() {
			result := run()
			p.mu.Lock()
			defer p.mu.Unlock()
			close(p.running)
			p.last, p.until, p.running = result, time.Now().Add(time.Since(began)*passRest), nil
		}()
	}
	running := p.running
	p.mu.Unlock()
	if running != nil {
		select {
		case <-running:
		case <-time.After(wait):
		}
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.last
}

// Millis is a time in milliseconds.
type Millis float64

func millis(d time.Duration) Millis { return Millis(d.Microseconds()) / 1000 }

func (m Millis) String() string { return fmt.Sprintf("%.1f ms", float64(m)) }
