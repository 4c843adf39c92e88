package recursor

import (
	"sync"
	"sync/atomic"

	"github.com/activedns/activedns/recursor/internal/cache"
)

const (
	// Resolutions in progress, and requests that wait for another's. Each holds a
	// goroutine. Far fewer may wait for servers: the rest is for those that have yet to
	// get the processor, or to notice that they have been ousted.
	maxFlights = 10_240
	maxWaiting = 8192
	// maxPrefetching leaves the other flights to clients that wait.
	maxPrefetching = 2048
	// maxJoined keeps a flood of one question from taking every place to wait.
	maxJoined = maxWaiting / 8
)

// flight is the one resolution of a link that all who want it share.
type flight struct {
	joined atomic.Int32
	done   chan struct{}
	link   *link
	fault  *failure
}

// flights holds those in progress, with no lock that all of them share.
type flights struct {
	byKey   sync.Map // a *flight for each cache.Key
	count   atomic.Int32
	waiting atomic.Int32 // requests that have joined another's flight
}

// join returns the flight for key, and whether the caller must fly and end it. If
// not, the caller must leave. The flight is nil if there is no room.
func (all *flights) join(key cache.Key, limit int32) (f *flight, leads bool) {
	found, ok := all.byKey.Load(key)
	if !ok {
		if !raise(&all.count, limit) {
			return nil, false
		}
		found, ok = all.byKey.LoadOrStore(key, &flight{done: make(chan struct{})})
		if !ok {
			return found.(*flight), true
		}
		all.count.Add(-1)
	}
	f = found.(*flight)
	if !raise(&f.joined, maxJoined) || !raise(&all.waiting, maxWaiting) {
		return nil, false
	}
	return f, false
}

func (all *flights) leave() { all.waiting.Add(-1) }

func (all *flights) end(key cache.Key, f *flight) {
	all.byKey.Delete(key)
	all.count.Add(-1)
	close(f.done)
}

// raise adds one to a count, unless that would take it past its limit.
func raise(count *atomic.Int32, limit int32) bool {
	if count.Add(1) > limit {
		count.Add(-1)
		return false
	}
	return true
}
