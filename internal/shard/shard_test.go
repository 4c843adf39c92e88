package shard

import "testing"

func TestKeysKeepTheirValuesAndUseThemAll(t *testing.T) {
	set, used := New[int](8, func() *int { return new(int) }), map[*int]bool{}
	for key := range 1000 {
		value := set.Of(key)
		used[value] = true
		if set.Of(key) != value {
			t.Fatalf("key %d has two values", key)
		}
	}
	if len(used) != 8 {
		t.Errorf("%d values are in use", len(used))
	}
}
