package table

import (
	"hash/maphash"
	"sync/atomic"
)

// stamps counts changes by the hash of their keys. Keys that hash alike share a
// count, which now and then shows a change where there is none.
type stamps struct {
	seed   maphash.Seed
	all    atomic.Uint32 // changes that may bear on any key
	byHash [1 << 16]atomic.Uint32
}

func (s *stamps) hash(key Key) uint64 { return maphash.String(s.seed, key.Name) + uint64(key.Family) }

func (s *stamps) of(hash uint64) *atomic.Uint32 { return &s.byHash[hash%uint64(len(s.byHash))] }

// Stamp shows, without a lock or a lookup, that nothing has happened to a key.
type Stamp struct {
	all, own *atomic.Uint32
}

// Stamp returns the stamp of a key, whether or not it has a record.
func (t *Table) Stamp(key Key) Stamp { return Stamp{&t.stamps.all, t.stamps.of(t.stamps.hash(key))} }

// Load returns a number that changes after the key's record does, after any address
// is withheld or released, and after Touch. Only the key's own changes show in its low
// 32 bits.
func (s Stamp) Load() uint64 { return uint64(s.all.Load())<<32 | uint64(s.own.Load()) }

// Touch changes the stamp of a key.
func (t *Table) Touch(key Key) { t.Stamp(key).own.Add(1) }
