package scheduler

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/activedns/activedns/table"
)

// class is a kind of work. Classes take turns, so that none starves another.
type class uint8

// The classes, the most pressing first.
const (
	repair  class = iota // after an eviction or a move
	popular              // the most asked of the names that have never been measured
	fresh                // the rest of those
	renewal              // renewals and retries
	cycle                // measuring again
	classes
)

type task struct {
	key   table.Key
	whole bool // Measure, not Recheck
	tries int  // that have failed
}

type waiting struct {
	task
	class class
}

type deferred struct {
	task
	due   time.Time
	timer *time.Timer
}

// queue holds each key at most once as waiting and once as deferred, so the
// number of names bounds it. It never hands out a key that is being worked on.
type queue struct {
	now func() time.Time

	mu       sync.Mutex // guards the rest
	changed  *sync.Cond
	order    [classes][]table.Key // may hold keys that have since left that class
	turn     class
	waiting  map[table.Key]waiting
	running  map[table.Key]bool
	deferred map[table.Key]deferred
}

func newQueue(now func() time.Time) *queue {
	q := &queue{now: now, waiting: map[table.Key]waiting{}, running: map[table.Key]bool{}, deferred: map[table.Key]deferred{}}
	q.changed = sync.NewCond(&q.mu)
	return q
}

func (q *queue) add(t task, c class) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.push(t, c)
}

func (q *queue) push(t task, c class) {
	before, there := q.waiting[t.key]
	t.whole = t.whole || before.whole
	if there && before.class <= c {
		q.waiting[t.key] = waiting{t, before.class}
		return
	}
	q.waiting[t.key] = waiting{t, c}
	q.order[c] = append(q.order[c], t.key)
	q.changed.Broadcast()
}

// addAt adds a task once its time has come. Of two for one key the earlier time
// stays, and the greater count of failures, on which the next back-off rests.
func (q *queue) addAt(t task, due time.Time) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if before, there := q.deferred[t.key]; there {
		before.timer.Stop()
		t.whole, t.tries = t.whole || before.whole, max(t.tries, before.tries)
		if before.due.Before(due) {
			due = before.due
		}
	}
	q.deferred[t.key] = deferred{t, due, time.AfterFunc(due.Sub(q.now()), func() { q.release(t.key) })}
}

func (q *queue) release(key table.Key) {
	q.mu.Lock()
	defer q.mu.Unlock()
	d, there := q.deferred[key]
	if !there {
		return
	}
	if left := d.due.Sub(q.now()); left > 0 {
		d.timer.Reset(max(left, time.Second)) // the clock has been set back, or stands still
		return
	}
	q.cancel(key)
	if d.tries == 0 {
		q.push(d.task, repair)
	} else {
		q.push(d.task, renewal)
	}
}

func (q *queue) cancel(key table.Key) {
	if d, there := q.deferred[key]; there {
		d.timer.Stop()
		delete(q.deferred, key)
	}
}

// rank puts the names that have never been measured into the order given, and
// the first few of them into a class of their own.
func (q *queue) rank(names []string, first int) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.order[fresh])+len(q.order[popular]) == 0 {
		return
	}
	var ranked []table.Key
	listed := map[table.Key]bool{}
	for _, key := range slices.Concat(table.KeysOf(names...), q.order[popular], q.order[fresh]) {
		if w, there := q.waiting[key]; there && (w.class == fresh || w.class == popular) && !listed[key] {
			listed[key], w.class = true, fresh
			if len(ranked) < first {
				w.class = popular
			}
			q.waiting[key] = w
			ranked = append(ranked, key)
		}
	}
	first = min(first, len(ranked))
	q.order[popular], q.order[fresh] = ranked[:first:first], ranked[first:]
	q.changed.Broadcast()
}

// take waits for a task from the classes up to last. The caller ends it with done.
func (q *queue) take(ctx context.Context, last class) (waiting, bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	for ctx.Err() == nil {
		for range classes {
			q.turn = (q.turn + 1) % classes
			if q.turn > last {
				continue
			}
			if w, ok := q.pop(q.turn); ok {
				return w, true
			}
		}
		q.changed.Wait()
	}
	return waiting{}, false
}

func (q *queue) pop(c class) (waiting, bool) {
	for len(q.order[c]) > 0 {
		key := q.order[c][0]
		q.order[c] = q.order[c][1:]
		if w, there := q.waiting[key]; there && w.class == c && !q.running[key] {
			delete(q.waiting, key)
			q.running[key] = true
			return w, true
		}
	}
	return waiting{}, false
}

func (q *queue) done(key table.Key) {
	q.mu.Lock()
	defer q.mu.Unlock()
	delete(q.running, key)
	if w, there := q.waiting[key]; there {
		q.order[w.class] = append(q.order[w.class], key)
		q.changed.Broadcast()
	}
}

// wake lets those who wait in take see that their context has ended.
func (q *queue) wake() {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.changed.Broadcast()
}

// reset is for when no task is running.
func (q *queue) reset() {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.order = [classes][]table.Key{}
	clear(q.waiting)
	for key := range q.deferred {
		q.cancel(key)
	}
}

func (q *queue) drop(key table.Key) {
	q.mu.Lock()
	defer q.mu.Unlock()
	delete(q.waiting, key)
	q.cancel(key)
}

// len counts the tasks that wait or run, and not the deferred.
func (q *queue) len() int {
	q.mu.Lock()
	defer q.mu.Unlock()
	return len(q.waiting) + len(q.running)
}

func (q *queue) busyWith(key table.Key) bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	_, there := q.waiting[key]
	return there || q.running[key]
}
