package scheduler

import (
	"slices"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/activedns/activedns/table"
)

func named(name string) task { return task{key: table.Key{Name: name}} }

func drain(t *testing.T, q *queue) (names []string) {
	for q.len() > 0 {
		w, _ := q.take(t.Context(), cycle)
		names = append(names, w.key.Name)
		q.done(w.key)
	}
	return names
}

func TestClassesTakeTurns(t *testing.T) {
	q := newQueue(time.Now)
	for _, name := range []string{"a", "b", "c"} {
		q.add(named(name), cycle)
		q.add(named("new "+name), fresh)
	}
	q.add(named("c"), repair)
	q.add(named("new a"), cycle)
	q.rank([]string{"new c", "new b"}, 1)
	if got, want := drain(t, q), []string{"new c", "new b", "a", "c", "new a", "b"}; !slices.Equal(got, want) {
		t.Errorf("the order is %q, want %q", got, want)
	}
}

func TestAKeyIsWithOneJobAtATime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		q := newQueue(time.Now)
		q.add(named("a"), repair)
		first, _ := q.take(t.Context(), cycle)
		q.add(task{key: first.key, whole: true}, cycle)
		q.add(named("a"), repair)
		next := make(chan waiting, 1)
		go func() {
			w, _ := q.take(t.Context(), cycle)
			next <- w
		}()
		synctest.Wait()
		if len(next) > 0 {
			t.Fatal("a key that is being worked on is handed out")
		}
		q.done(first.key)
		if w := <-next; !w.whole || w.class != repair {
			t.Errorf("the two tasks become %+v", w)
		}
	})
}

func TestADeferredTaskGoesByTheClock(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var back atomic.Int64
		q := newQueue(func() time.Time { return time.Now().Add(-time.Duration(back.Load())) })
		q.addAt(named("kept"), time.Now().Add(time.Minute))
		q.addAt(named("dropped"), time.Now().Add(time.Minute))
		q.drop(named("dropped").key)
		back.Store(int64(time.Hour))
		time.Sleep(time.Hour)
		if q.len() > 0 {
			t.Error("a task is early after the clock is set back")
		}
		time.Sleep(time.Minute + time.Second)
		if got := drain(t, q); !slices.Equal(got, []string{"kept"}) {
			t.Errorf("%q are due", got)
		}
	})
}
