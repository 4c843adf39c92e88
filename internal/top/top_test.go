package top

import (
	"fmt"
	"slices"
	"testing"
	"time"
)

func TestAFloodLeavesThePopularKeys(t *testing.T) {
	var c Counts[string]
	for i := range 10_000 {
		c.Add(fmt.Sprint("once", i), 1, 100)
		c.Add([]string{"a", "a", "b"}[i%3], 1, 100)
	}
	if got := Ranked(c, 2); len(c) > 100 || !slices.Equal(got, []Item[string]{{"a", 6667}, {"b", 3333}}) {
		t.Errorf("%v of %d", got, len(c))
	}
}

func TestAWindowHoldsTwoHoursOfTheClock(t *testing.T) {
	began, w := time.Date(2026, 3, 1, 14, 50, 0, 0, time.UTC), new(Window[string])
	w.Add("a", 1, 10, began)
	w.Add("a", 2, 10, began.Add(time.Hour))
	for i, want := range []int64{3, 2, 0} {
		var sum Counts[string]
		w.AddTo(&sum, began.Add(time.Duration(i+1)*time.Hour))
		if sum["a"] != want {
			t.Errorf("after %d hours: %v", i+1, sum)
		}
	}
}
