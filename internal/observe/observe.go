// Package observe takes the records of answers off the query's path. Whoever sends a
// reply puts a record into a ring, and goes on. An observer that is too slow for its
// rings loses records, and they are counted.
package observe

import (
	"context"
	"net"
	"net/netip"
	"runtime"
	"sync/atomic"
	"time"
)

// maxRings bounds the rings of a queue, of which there is one for each core.
const maxRings = 64

// Record tells of one query and its reply.
type Record struct {
	Began  time.Time
	Took   time.Duration
	Client netip.AddrPort
	Local  net.Addr // a *net.TCPAddr if the query came by a stream
	// Context is that of the query's way through the pipeline, and nil for a hit of the lane.
	Context context.Context

	QuerySize, ReplySize int
	// The packets reach only the observers of a queue that keeps them. Reply is empty
	// if the query was dropped.
	Query, Reply []byte
}

// Observer sees records, on several goroutines at once. It must not keep one.
type Observer interface{ Observe(*Record) }

// Tap is an observer, with the queue in which its records wait.
type Tap struct {
	*Queue
	Observer Observer
}

// Put copies a record into one of the rings. Any number chooses one, and senders
// that choose different ones share no memory. It takes no lock and never waits.
func (t Tap) Put(ring int, r *Record) {
	if !t.ring(ring).put(t.Observer, r, t.Packets) {
		t.lose()
	}
}

// Queue holds the records for one kind of observer. It runs goroutines only while
// it has some.
type Queue struct {
	Name    string
	Packets bool // whether it keeps them

	rings    []atomic.Pointer[ring] // each is made when it is first used
	lost     atomic.Uint64
	lastLoss atomic.Int64 // in Unix seconds
}

// NewQueue returns an empty queue.
func NewQueue(name string, packets bool) *Queue {
	return &Queue{Name: name, Packets: packets, rings: make([]atomic.Pointer[ring], min(runtime.GOMAXPROCS(0), maxRings))}
}

func (q *Queue) ring(number int) *ring {
	place := &q.rings[number%len(q.rings)]
	if place.Load() == nil {
		place.CompareAndSwap(nil, &ring{lose: q.lose})
	}
	return place.Load()
}

func (q *Queue) lose() {
	q.lost.Add(1)
	q.lastLoss.Store(time.Now().Unix())
}

// Lost returns how many records were lost, and when the last one was.
func (q *Queue) Lost() (uint64, time.Time) { return q.lost.Load(), time.Unix(q.lastLoss.Load(), 0) }

// Behind reports whether a ring is filling up. A sender that never waits for
// anything else should then let other goroutines run.
func (q *Queue) Behind(ring int) bool {
	r := q.ring(ring)
	return r.taken.Load()-r.seen.Load() >= ringSize/8
}

// Sync waits until the records that are in the queue have been seen, or for that long.
func (q *Queue) Sync(limit time.Duration) {
	began := time.Now()
	for i := range q.rings {
		if r := q.rings[i].Load(); r != nil {
			for last := r.taken.Load(); r.seen.Load() < last && time.Since(began) < limit; {
				time.Sleep(linger)
			}
		}
	}
}
