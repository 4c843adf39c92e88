// Package top finds the keys that count most, in bounded memory.
package top

import (
	"cmp"
	"maps"
	"slices"
	"time"
)

// Counts is exact until it is full. From then on a count may be too low, most of all a small one.
type Counts[K comparable] map[K]int64

// Item is one key, in a ranking.
type Item[K comparable] struct {
	Key   K     `json:"key"`
	Count int64 `json:"count"`
}

// Add makes room for a new key past the limit, by dropping the lesser half.
func (c *Counts[K]) Add(key K, n int64, limit int) {
	if *c == nil {
		*c = Counts[K]{}
	}
	if len(*c) >= limit && (*c)[key] == 0 {
		c.Keep(limit / 2)
	}
	(*c)[key] += n
}

// Merge adds others, with no limit.
func (c *Counts[K]) Merge(more Counts[K]) {
	for key, n := range more {
		c.Add(key, n, len(*c)+1)
	}
}

// Keep drops all but the greatest.
func (c Counts[K]) Keep(n int) {
	if len(c) <= n {
		return
	}
	counts := slices.AppendSeq(make([]int64, 0, len(c)), maps.Values(c))
	slices.Sort(counts)
	greatestDropped := counts[len(counts)-n-1]
	maps.DeleteFunc(c, func(_ K, count int64) bool { return count < greatestDropped })
	maps.DeleteFunc(c, func(_ K, count int64) bool { return count == greatestDropped && len(c) > n })
}

// Ranked returns up to n, the greatest first.
func Ranked(c Counts[string], n int) []Item[string] {
	items := make([]Item[string], 0, len(c))
	for key, count := range c {
		items = append(items, Item[string]{key, count})
	}
	slices.SortFunc(items, func(a, b Item[string]) int { return cmp.Or(cmp.Compare(b.Count, a.Count), cmp.Compare(a.Key, b.Key)) })
	return items[:min(len(items), n)]
}

// Window counts over this hour of the clock and the last.
type Window[K comparable] struct {
	hour            int64
	current, before Counts[K]
}

// Since returns when every window begins.
func Since(now time.Time) time.Time { return now.Truncate(time.Hour).Add(-time.Hour) }

func (w *Window[K]) turn(now time.Time) {
	switch hour := now.Unix() / 3600; hour - w.hour {
	case 0, -1: // an observer may be late
	case 1:
		*w = Window[K]{hour: hour, before: w.current}
	default:
		*w = Window[K]{hour: hour}
	}
}

// Add is as for Counts.
func (w *Window[K]) Add(key K, n int64, limit int, now time.Time) {
	w.turn(now)
	w.current.Add(key, n, limit)
}

// AddTo adds the whole window to some counts.
func (w *Window[K]) AddTo(sum *Counts[K], now time.Time) {
	w.turn(now)
	sum.Merge(w.before)
	sum.Merge(w.current)
}
