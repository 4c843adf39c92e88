// Package cache is a table, keyed by name and type, that holds no more than a
// given number of bytes. It favours what is asked often, so a flood of names
// that are each asked once pushes little out. Expiry is the caller's affair.
package cache

import (
	"iter"

	"github.com/maypok86/otter/v2"
)

// overhead is the bytes that the table itself spends on an entry.
const overhead = 176

// Key names an entry.
type Key struct {
	Name string
	Type uint16
}

// Sized is a value that knows the bytes of memory it holds.
type Sized interface{ Size() int }

// Dropper is a value that wants to know when it is removed, replaced or pushed out.
type Dropper interface{ Drop() }

// Table is safe for concurrent use. It runs no goroutine.
type Table[K comparable, V Sized] struct {
	entries *otter.Cache[K, V]
}

// New returns a table of at most limit bytes. keySize gives the bytes that a key
// refers to.
func New[K comparable, V Sized](limit int64, keySize func(K) int) *Table[K, V] {
	return &Table[K, V]{otter.Must(&otter.Options[K, V]{
		MaximumWeight: uint64(max(limit, 1)),
		Weigher: func(key K, value V) uint32 {
			size := overhead + keySize(key) + value.Size()
			return uint32(size + size/8) // the allocator rounds sizes up
		},
		OnAtomicDeletion: func(e otter.DeletionEvent[K, V]) {
			if value, ok := Sized(e.Value).(Dropper); ok {
				value.Drop()
			}
		},
		// Writers evict as they go, so that they cannot outrun the limit.
		Executor: func(evict func()) { evict() },
	})}
}

// ByName returns a table whose keys are names and types.
func ByName[V Sized](limit int64) *Table[Key, V] {
	return New[Key, V](limit, func(key Key) int { return len(key.Name) })
}

// Get returns the value under key, or the zero value.
func (t *Table[K, V]) Get(key K) V {
	value, _ := t.entries.GetIfPresent(key)
	return value
}

// All yields the entries, which may change meanwhile.
func (t *Table[K, V]) All() iter.Seq2[K, V] { return t.entries.All() }

// Put stores a value, or weighs it again.
func (t *Table[K, V]) Put(key K, value V) { t.entries.Set(key, value) }

// Delete removes the value under key, if there is one.
func (t *Table[K, V]) Delete(key K) {
	if _, ok := t.entries.GetEntryQuietly(key); ok {
		t.entries.Invalidate(key)
	}
}

// DeleteFunc removes the entries whose keys match, and counts them.
func (t *Table[K, V]) DeleteFunc(match func(K) bool) int {
	n := 0
	for key := range t.entries.Keys() {
		if match(key) {
			t.entries.Invalidate(key)
			n++
		}
	}
	return n
}

// Usage returns the number of entries and their bytes.
func (t *Table[K, V]) Usage() (entries int, bytes int64) {
	t.entries.CleanUp()
	return t.entries.EstimatedSize(), int64(t.entries.WeightedSize())
}
