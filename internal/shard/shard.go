// Package shard spreads keys over a fixed number of values, such as locks or
// pacers. Memory is then bounded however many keys there are.
package shard

import (
	"hash/maphash"
	"sync/atomic"
)

// Set is safe for concurrent use. A stranger cannot tell which keys share a value.
type Set[K comparable, V any] struct {
	seed     maphash.Seed
	newValue func() *V
	values   []atomic.Pointer[V]
}

// New returns a set of n values, each of which is made when it is first used.
func New[K comparable, V any](n int, newValue func() *V) Set[K, V] {
	return Set[K, V]{maphash.MakeSeed(), newValue, make([]atomic.Pointer[V], n)}
}

// Of returns the same value for a key each time.
func (s Set[K, V]) Of(key K) *V {
	place := &s.values[maphash.Comparable(s.seed, key)%uint64(len(s.values))]
	if place.Load() == nil {
		place.CompareAndSwap(nil, s.newValue())
	}
	return place.Load()
}

// All returns every value that has been used.
func (s Set[K, V]) All() (used []*V) {
	for i := range s.values {
		if value := s.values[i].Load(); value != nil {
			used = append(used, value)
		}
	}
	return used
}
