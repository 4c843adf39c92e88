package clock

import (
	"context"
	"slices"
	"testing"
	"testing/synctest"
	"time"
)

// late is a clock whose first sleep is 80 ms too long.
type late struct {
	*Simulated
	slept bool
}

func (l *late) Sleep(ctx context.Context, d time.Duration) error {
	if d > 0 && !l.slept {
		d, l.slept = d+80*time.Millisecond, true
	}
	return l.Simulated.Sleep(ctx, d)
}

func TestALateTimerKeepsTheRateOrTheGap(t *testing.T) {
	turns := func(wait func(*Queue) bool) (at []int64) {
		c := &late{Simulated: NewSimulated(time.UnixMilli(0))}
		queue := NewPacer(c, 10).NewQueue()
		for len(at) < 3 && wait(queue) {
			at = append(at, c.Now().UnixMilli())
		}
		return at
	}
	if at := turns(func(q *Queue) bool { return q.WaitN(t.Context(), 1) == nil }); !slices.Equal(at, []int64{0, 180, 200}) {
		t.Errorf("WaitN: turns at %v", at)
	}
	if at := turns(func(q *Queue) bool { return q.WaitGap(t.Context(), nil) }); !slices.Equal(at, []int64{0, 180, 280}) {
		t.Errorf("WaitGap: turns at %v", at)
	}
}

func TestAnUnwantedTurnIsNotUsed(t *testing.T) {
	c := NewSimulated(time.UnixMilli(0))
	queue := NewPacer(c, 1).NewQueue()
	ended, end := context.WithCancel(t.Context())
	end()
	if queue.WaitGap(t.Context(), func() bool { return false }) || queue.WaitGap(ended, nil) {
		t.Error("a turn was given")
	}
	if !queue.WaitGap(t.Context(), nil) || c.Now().UnixMilli() != 0 {
		t.Errorf("the first turn came after %d ms", c.Now().UnixMilli())
	}
}

func TestALongQueueHoldsUpOthersByOneBooking(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		pacer := NewPacer(System{}, 1)
		queue := pacer.NewQueue()
		for range 100 {
			go func() { _ = queue.WaitN(t.Context(), 3) }()
		}
		synctest.Wait()
		began := time.Now()
		// One booking is under way, and the head of the queue holds the next.
		if err := pacer.Wait(t.Context()); err != nil || time.Since(began) != 6*time.Second {
			t.Errorf("waited %v: %v", time.Since(began), err)
		}
	})
}

func TestEveryEndsWithItsContext(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithTimeout(t.Context(), 3500*time.Millisecond)
		defer cancel()
		calls := 0
		Every(ctx, time.Second, func() { calls++ })
		if calls != 3 {
			t.Errorf("%d calls", calls)
		}
	})
}
