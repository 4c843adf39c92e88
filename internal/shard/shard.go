// Package shard spreads keys over a fixed number of values, such as locks or
// pacers. Memory is then bounded however many keys there are.
package shard

import "hash/maphash"

// Set is safe for concurrent use. A stranger cannot tell which keys share a value.
type Set[K comparable, V any] struct {
	seed   maphash.Seed
	values []V
}

// New returns a set of n values.
func New[K comparable, V any](n int, newValue func() V) Set[K, V] {
	s := Set[K, V]{maphash.MakeSeed(), make([]V, n)}
	for i := range s.values {
		s.values[i] = newValue()
	}
	return s
}

// Of returns the same value for a key each time.
func (s Set[K, V]) Of(key K) V {
	return s.values[maphash.Comparable(s.seed, key)%uint64(len(s.values))]
}

// All returns every value.
func (s Set[K, V]) All() []V { return s.values }
