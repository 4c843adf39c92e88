package engine

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/activedns/activedns/table"
)

// lane is a kind of work. Lanes take turns, so that none starves another.
type lane uint8

// The lanes, the most pressing first.
const (
	repair  lane = iota // after an eviction or a move
	popular             // the most asked of the names that have never been measured
	fresh               // the rest of those
	upkeep              // renewals and retries
	cycle               // measuring again
	lanes
)

type task struct {
	key   table.Key
	whole bool // Measure, not Recheck
	tries int  // that have failed
}

type waiting struct {
	task
	lane lane
}

type deferred struct {
	task
	due time.Time
}

// queue holds each key at most once as waiting and once as deferred, so the
// number of names bounds it. It never hands out a key that is being worked on.
type queue struct {
	mu       sync.Mutex
	changed  *sync.Cond
	order    [lanes][]table.Key // may hold keys that have since left that lane
	turn     lane
	waiting  map[table.Key]waiting
	running  map[table.Key]bool
	deferred map[table.Key]deferred
}

func newQueue() *queue {
	q := &queue{waiting: map[table.Key]waiting{}, running: map[table.Key]bool{}, deferred: map[table.Key]deferred{}}
	q.changed = sync.NewCond(&q.mu)
	return q
}

func (q *queue) add(t task, l lane) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.push(t, l)
}

func (q *queue) push(t task, l lane) {
	before, there := q.waiting[t.key]
	t.whole = t.whole || before.whole
	if there && before.lane <= l {
		q.waiting[t.key] = waiting{t, before.lane}
		return
	}
	q.waiting[t.key] = waiting{t, l}
	q.order[l] = append(q.order[l], t.key)
	q.changed.Broadcast()
}

// addAt adds a task once its time has come. Of two for one key, the earlier stays.
func (q *queue) addAt(t task, due time.Time) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if before, there := q.deferred[t.key]; there {
		t.whole = t.whole || before.whole
		if before.due.Before(due) {
			due = before.due
		}
	}
	q.deferred[t.key] = deferred{t, due}
}

func (q *queue) release(now time.Time) {
	q.mu.Lock()
	defer q.mu.Unlock()
	for key, d := range q.deferred {
		if now.Before(d.due) {
			continue
		}
		delete(q.deferred, key)
		if d.tries == 0 {
			q.push(d.task, repair)
		} else {
			q.push(d.task, upkeep)
		}
	}
}

// rank puts the names that have never been measured into the order given, and
// the first few of them into a lane of their own.
func (q *queue) rank(names []string, first int) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.order[fresh])+len(q.order[popular]) == 0 {
		return
	}
	var ranked []table.Key
	listed := map[table.Key]bool{}
	for _, key := range slices.Concat(table.KeysOf(names...), q.order[popular], q.order[fresh]) {
		if w, there := q.waiting[key]; there && (w.lane == fresh || w.lane == popular) && !listed[key] {
			listed[key], w.lane = true, fresh
			if len(ranked) < first {
				w.lane = popular
			}
			q.waiting[key] = w
			ranked = append(ranked, key)
		}
	}
	first = min(first, len(ranked))
	q.order[popular], q.order[fresh] = ranked[:first:first], ranked[first:]
	q.changed.Broadcast()
}

// take waits for a task from the lanes up to last. The caller ends it with done.
func (q *queue) take(ctx context.Context, last lane) (waiting, bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	for ctx.Err() == nil {
		for range lanes {
			q.turn = (q.turn + 1) % lanes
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

func (q *queue) pop(l lane) (waiting, bool) {
	for len(q.order[l]) > 0 {
		key := q.order[l][0]
		q.order[l] = q.order[l][1:]
		if w, there := q.waiting[key]; there && w.lane == l && !q.running[key] {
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
		q.order[w.lane] = append(q.order[w.lane], key)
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
	q.order = [lanes][]table.Key{}
	clear(q.waiting)
	clear(q.deferred)
}

func (q *queue) drop(key table.Key) {
	q.mu.Lock()
	defer q.mu.Unlock()
	delete(q.waiting, key)
	delete(q.deferred, key)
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
