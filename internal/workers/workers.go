// Package workers runs each job at once on a goroutine of its own, and keeps some of
// those for later jobs. Growing a new stack costs more than a cached answer does.
package workers

import (
	"runtime"
	"sync/atomic"
	"time"
)

// maxIdle goroutines stay for the next job, for idleLife at most.
const (
	maxIdle  = 256
	idleLife = 2 * time.Second
)

// Pool sets no bound on its jobs: its callers do.
type Pool struct {
	next  chan func()
	idle  atomic.Int32
	timed atomic.Bool // whether the idle ones are due to be dismissed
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
			if !p.timed.Load() && !p.timed.Swap(true) {
				time.AfterFunc(idleLife, p.dismiss)
			}
			job = <-p.next
		}
		p.idle.Add(-1)
	}
}

func (p *Pool) dismiss() {
	p.timed.Store(false)
	for range p.idle.Load() {
		select {
		case p.next <- nil:
		default:
			return
		}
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
