package observe

import (
	"runtime"
	"sync/atomic"
	"time"
)

const (
	// ringSize lets an observer stall for 0.4 s at 20,000 queries a second.
	ringSize = 8192
	// Packets of up to smallRecord bytes stay in their slot's memory. Only maxLarge
	// longer ones may wait in a ring, so it holds under 50 MiB.
	smallRecord = 2048
	maxLarge    = 256
	// linger is how long the goroutine of an empty ring waits for more records. It
	// then sees many for each time that it is woken.
	linger = 4 * time.Millisecond
	// turn is how long it works before it lets queries have the core.
	turn = time.Millisecond
)

// ring is a bounded queue for many senders and one goroutine that drains it.
type ring struct {
	taken    atomic.Uint64 // slots that senders have claimed
	draining atomic.Bool
	large    atomic.Int32
	lose     func()
	_        [64]byte      // keeps the senders' and the drainer's counts in different cache lines
	seen     atomic.Uint64 // slots that have been drained
	slots    [ringSize]slot
}

type slot struct {
	filled   atomic.Uint64 // the number of the record in it, from one
	observer Observer
	record   Record
	packets  []byte
}

func (r *ring) put(observer Observer, record *Record, packets bool) bool {
	large := packets && len(record.Query)+len(record.Reply) > smallRecord
	if large && r.large.Load() >= maxLarge {
		return false
	}
	number, ok := r.claim()
	if !ok {
		return false
	}
	if large {
		r.large.Add(1)
	}
	s := &r.slots[number%ringSize]
	s.observer, s.record = observer, *record
	s.record.Query, s.record.Reply = nil, nil
	if packets {
		s.packets = append(append(s.packets[:0], record.Query...), record.Reply...)
		s.record.Query, s.record.Reply = s.packets[:len(record.Query)], s.packets[len(record.Query):]
	}
	s.filled.Store(number + 1)
	if !r.draining.Load() && !r.draining.Swap(true) {
		go r.drain()
	}
	return true
}

func (r *ring) claim() (number uint64, ok bool) {
	for {
		number = r.taken.Load()
		if number >= r.seen.Load()+ringSize {
			return 0, false
		}
		if r.taken.CompareAndSwap(number, number+1) {
			return number, true
		}
	}
}

// next returns the oldest record's slot, once its sender has filled it.
func (r *ring) next() *slot {
	number := r.seen.Load()
	if s := &r.slots[number%ringSize]; s.filled.Load() == number+1 {
		return s
	}
	return nil
}

func (r *ring) drain() {
	for {
		for r.next() != nil {
			if r.work() {
				runtime.Gosched()
			} else {
				time.Sleep(linger)
			}
		}
		// A sender may have come since the last look, and found the ring being drained.
		r.draining.Store(false)
		if r.next() == nil || r.draining.Swap(true) {
			return
		}
	}
}

// work shows records to their observers for a turn, and reports whether more wait.
func (r *ring) work() (more bool) {
	defer func() {
		if recover() != nil { // it costs that record, and not the process
			r.lose()
			r.release(r.next())
		}
	}()
	const betweenClocks = 32
	for began := time.Now(); time.Since(began) < turn; {
		for range betweenClocks {
			s := r.next()
			if s == nil {
				return false
			}
			s.observer.Observe(&s.record)
			r.release(s)
		}
	}
	return true
}

func (r *ring) release(s *slot) {
	if len(s.packets) > smallRecord {
		r.large.Add(-1)
		s.packets, s.record.Query, s.record.Reply = nil, nil, nil
	}
	s.observer, s.record.Context = nil, nil
	r.seen.Add(1)
}
