// Package workers runs each job at once on a goroutine of its own, and keeps some of
// those for later jobs. Growing a new stack costs more than a cached answer does.
package workers

import (
	"runtime"
	"sync/atomic"
)

// maxIdle goroutines stay for the next job.
const maxIdle = 256

// Pool sets no bound on its jobs: its callers do.
type Pool struct {
	next chan func()
	idle atomic.Int32
}

// New returns a pool with no goroutines.
func New() *Pool { return &Pool{next: make(chan func())} }

// Go never waits.
func (p *Pool) Go(job func()) {
	select {
	case p.next <- job:
	default:
		go p.work(job)
	}
}

func (p *Pool) work(job func()) {
	for job != nil {
		job()
		job = nil
		if p.idle.Add(1) <= maxIdle {
			job = <-p.next
		}
		p.idle.Add(-1)
	}
}

// Close ends the idle goroutines, and the others when their jobs are done.
func (p *Pool) Close() {
	for p.idle.Add(maxIdle); p.idle.Load() > maxIdle; {
		select {
		case p.next <- nil:
		default:
			runtime.Gosched()
		}
	}
}
