package observe

import (
	"bytes"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

type observerFunc func(*Record)

func (f observerFunc) Observe(r *Record) { f(r) }

func TestEveryRecordIsSeenOnceOrCountedAsLost(t *testing.T) {
	const senders, each = 4, 30_000
	var seen, last [senders]atomic.Int64
	tap := Tap{NewQueue("test", true), observerFunc(func(r *Record) {
		sender := r.ReplySize
		if last[sender].Swap(int64(r.QuerySize)) >= int64(r.QuerySize) || !bytes.Equal(r.Query, []byte{byte(r.QuerySize)}) || r.Reply[0] != byte(sender) {
			t.Errorf("%+v is out of order, or has another's packets", r)
		}
		seen[sender].Add(1)
	})}
	var sending sync.WaitGroup
	for sender := range senders {
		sending.Go(func() {
			r := Record{Query: []byte{0}, Reply: []byte{byte(sender)}, ReplySize: sender}
			for r.QuerySize = 1; r.QuerySize <= each; r.QuerySize++ {
				r.Query[0] = byte(r.QuerySize)
				tap.Put(sender/2, &r)
			}
		})
	}
	sending.Wait()
	tap.Sync(time.Minute)
	total, _ := tap.Lost()
	for i := range seen {
		total += uint64(seen[i].Load())
	}
	if total != senders*each {
		t.Errorf("%d records are accounted for, want %d", total, senders*each)
	}
}

func TestAStuckObserverDelaysNobody(t *testing.T) {
	for size, room := range map[int]int{10: ringSize, smallRecord + 1: maxLarge} {
		synctest.Test(t, func(t *testing.T) {
			resume, seen := make(chan struct{}), 0
			tap := Tap{NewQueue("test", true), observerFunc(func(*Record) { <-resume; seen++ })}
			for range room + 5 {
				tap.Put(0, &Record{Reply: make([]byte, size)})
			}
			tap.Sync(time.Second)
			if lost, last := tap.Lost(); lost != 5 || time.Since(last) > 2*time.Second || tap.Behind(0) != (room == ringSize) {
				t.Errorf("%d records of %d bytes were lost, the last at %v", lost, size, last)
			}
			close(resume)
			time.Sleep(time.Second)
			tap.Put(0, &Record{Reply: make([]byte, size)})
			tap.Sync(time.Second)
			if seen != room+1 {
				t.Errorf("%d were seen, want %d", seen, room+1)
			}
			time.Sleep(time.Second) // the bubble fails if a goroutine is left
		})
	}
}

func TestAPanicCostsOneRecord(t *testing.T) {
	var seen atomic.Int32
	tap := Tap{NewQueue("test", false), observerFunc(func(r *Record) { seen.Add(int32(1 / r.QuerySize)) })}
	for _, size := range []int{1, 0, 1} {
		tap.Put(0, &Record{QuerySize: size})
	}
	tap.Sync(time.Minute)
	if lost, _ := tap.Lost(); lost != 1 || seen.Load() != 2 {
		t.Errorf("%d were lost and %d seen", lost, seen.Load())
	}
}
