package tally

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

func TestExactWhileTheNamesFit(t *testing.T) {
	const names = 20_000
	tally := New(names)
	var items []Item
	want := map[string]uint64{}
	for i := range 3 * names {
		name := fmt.Appendf(nil, "host%d.example", i*i%names)
		items = append(items, Item{name, Hash(name)})
		want[string(name)]++
	}
	for i := range names {
		name := fmt.Sprintf("host%d.example", i)
		tally.Add([]byte(name), 2, 0)
		want[name] += 2
	}
	tally.AddAll(items)
	if got := maps.Collect(tally.All(false)); !maps.Equal(got, want) || tally.MaxError() != 0 || tally.Total() != 5*names {
		t.Errorf("%d names, %d queries, error %d", len(got), tally.Total(), tally.MaxError())
	}
}

func TestErrorBoundHolds(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		limit := rapid.IntRange(16, 64).Draw(t, "limit")
		tally, want := New(limit), map[string]uint64{}
		for _, n := range rapid.SliceOfN(rapid.IntRange(0, 400), 200, 800).Draw(t, "names") {
			name := fmt.Sprint(n, strings.Repeat("x", n%5*50))
			count := uint64(n%3 + 1)
			tally.Add([]byte(name), count, uint32(n%2*n))
			want[name] += count
			if tally.Len() > limit || tally.records.size > limit*bytesPerName+headerSize+255 {
				t.Fatalf("%d names in %d bytes", tally.Len(), tally.records.size)
			}
		}
		got := maps.Collect(tally.All(false))
		for name, count := range want {
			if got[name] > count || got[name]+tally.MaxError() < count {
				t.Fatalf("%s: %d, want %d less at most %d", name, got[name], count, tally.MaxError())
			}
		}
	})
}

func TestHeavyHittersAmongSingles(t *testing.T) {
	const limit, singles = 5000, 200_000
	tally := New(limit)
	for i := range singles {
		tally.Add(fmt.Appendf(nil, "%d.flood.example", i), 1, 0)
		if i%100 == 0 {
			tally.Add([]byte("steady.example"), 1, 0)
		}
		if i%100 == 0 && i >= singles/2 {
			tally.Add([]byte("late.example"), 1, 0)
		}
	}
	got := maps.Collect(tally.All(false))
	if got["steady.example"] != singles/100 || got["late.example"] < singles/200-1 {
		t.Errorf("steady %d, late %d", got["steady.example"], got["late.example"])
	}
	if e := tally.MaxError(); e == 0 || e > 2*tally.Total()/limit {
		t.Errorf("error bound %d", e)
	}
}

func TestHeadOfAnOverlongListIsKept(t *testing.T) {
	tally := New(400)
	var want []string
	for i := range 5000 {
		want = append(want, fmt.Sprint(i, ".example"))
		tally.Add([]byte(want[i]), 1, uint32(i+1))
	}
	var got []string
	for name := range tally.All(true) {
		got = append(got, name)
	}
	if !slices.Equal(got[:100], want[:100]) {
		t.Errorf("starts with %q", got[:100])
	}
}
