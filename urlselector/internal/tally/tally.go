// Package tally counts names in bounded memory.
//
// Counts are exact while the names fit. Past that it keeps the heavy hitters,
// by lossy counting: the rarer half of the names is dropped, and a name that
// arrives later remembers how many queries it may have lost that way.
package tally

import (
	"bytes"
	"cmp"
	"hash/maphash"
	"iter"
	"math"
	"slices"
	"unsafe"
)

const (
	// bytesPerName is the room for each record: names of 35 bytes on average.
	// Longer ones fill the tally sooner.
	bytesPerName = headerSize + 35
	// sampleSize is enough records to find their median within a percent or two.
	sampleSize = 4096
	firstSlots = 1 << 8
)

var seed = maphash.MakeSeed()

// Hash returns the hash that AddAll needs, so that it can be worked out on another core.
func Hash(name []byte) uint32 { return uint32(maphash.Bytes(seed, name)) }

// Tally is a hash table without pointers, which the garbage collector need
// not scan. It is not safe for concurrent use.
type Tally struct {
	// slots are probed linearly. Each holds a hash above a record's address,
	// or zero.
	slots    []uint64
	records  arena
	names    int
	maxNames int
	total    uint64
	floor    uint64 // no dropped name had more queries than this
	place    uint32 // the last place given to a name from a list
	warmed   uint64 // keeps AddAll's early loads from being optimised away
}

// New returns a tally that is exact up to maxNames names.
func New(maxNames int) *Tally {
	return &Tally{slots: make([]uint64, firstSlots), maxNames: maxNames}
}

// Len returns the number of names held.
func (t *Tally) Len() int { return t.names }

// Total returns the sum of all counts added.
func (t *Tally) Total() uint64 { return t.total }

// MaxError returns the most by which any name's count can be low.
func (t *Tally) MaxError() uint64 { return t.floor }

// LastPlace returns the highest place given to Add.
func (t *Tally) LastPlace() uint32 { return t.place }

// Add counts a name of at most 255 bytes. place is its position in a list,
// from 1, or zero. A name keeps its best place.
func (t *Tally) Add(name []byte, count uint64, place uint32) {
	r := t.add(name, Hash(name), count)
	if place != 0 && (r.place() == 0 || place < r.place()) {
		r.setPlace(place)
	}
	t.place = max(t.place, place)
}

// Item is one query for a name.
type Item struct {
	Name []byte
	Hash uint32
}

// AddAll counts one query for each item. It is much faster than Add on a large
// table, because it asks for the memory of many items before it needs any.
func (t *Tally) AddAll(items []Item) {
	const group = 32 // more than the cache misses that a core can overlap
	for part := range slices.Chunk(items, group) {
		var slots [group]uint64
		mask := uint32(len(t.slots) - 1)
		for i := range part {
			slots[i] = t.slots[part[i].Hash&mask]
		}
		for i := range part {
			if slots[i] != 0 && uint32(slots[i]>>32) == part[i].Hash {
				r := t.records.at(uint32(slots[i]))
				t.warmed += uint64(r[0]) + uint64(r[min(len(r), headerSize+len(part[i].Name))-1])
			}
		}
		for i := range part {
			t.add(part[i].Name, part[i].Hash, 1)
		}
	}
}

func (t *Tally) add(name []byte, hash uint32, count uint64) record {
	count = min(count, math.MaxInt64-t.total)
	t.total += count
	mask := uint32(len(t.slots) - 1)
	for i := hash & mask; t.slots[i] != 0; i = (i + 1) & mask {
		if slot := t.slots[i]; uint32(slot>>32) == hash {
			if r := t.records.at(uint32(slot)); bytes.Equal(r.name(), name) {
				r.setCount(r.count() + count)
				return r
			}
		}
	}
	if t.fuller(1) {
		for t.fuller(0.75) {
			t.prune()
		}
	} else if t.names >= len(t.slots)/4*3 {
		t.grow()
	}
	address, r := t.records.append(name)
	r.setCount(count)
	r.setMissed(t.floor)
	t.link(uint64(hash)<<32 | uint64(address))
	t.names++
	return r
}

// fuller reports whether this part of the room is used, in names or in bytes.
func (t *Tally) fuller(part float64) bool {
	room := part * float64(t.maxNames)
	return float64(t.names) >= room || float64(t.records.size) >= room*bytesPerName
}

func (t *Tally) link(slot uint64) {
	mask := uint32(len(t.slots) - 1)
	i := uint32(slot>>32) & mask
	for t.slots[i] != 0 {
		i = (i + 1) & mask
	}
	t.slots[i] = slot
}

func (t *Tally) grow() {
	old := t.slots
	t.slots = make([]uint64, 2*len(old))
	for _, slot := range old {
		if slot != 0 {
			t.link(slot)
		}
	}
}

// prune raises the floor to the median of the most that each name can have
// had, and drops the names at or below it. The head of a list is spared, up
// to a quarter of the room: those names matter for their place.
func (t *Tally) prune() {
	spared := t.spare()
	sample := make([]uint64, 0, 2*sampleSize)
	stride, i := max(t.names/sampleSize, 1), 0
	for _, r := range t.records.all() {
		if spared(r) {
			continue
		}
		if i%stride == 0 {
			sample = append(sample, r.most())
		}
		i++
	}
	slices.Sort(sample)
	t.floor = max(t.floor, sample[len(sample)/2])

	spared = t.spare()
	t.records.keep(func(r record) bool { return spared(r) || r.most() > t.floor })
	clear(t.slots)
	t.names = 0
	for address, r := range t.records.all() {
		t.link(uint64(Hash(r.name()))<<32 | uint64(address))
		t.names++
	}
}

func (t *Tally) spare() func(record) bool {
	room := t.maxNames / 4 * bytesPerName
	return func(r record) bool {
		if r.place() == 0 {
			return false
		}
		room -= max(r.size(), bytesPerName)
		return room >= 0
	}
}

// All yields each name with its count, by place if byPlace is set and in order
// of arrival otherwise. The names share the tally's memory, so nothing may be
// added afterwards.
func (t *Tally) All(byPlace bool) iter.Seq2[string, uint64] {
	return func(yield func(string, uint64) bool) {
		addresses := make([]uint32, 0, t.names)
		for address := range t.records.all() {
			addresses = append(addresses, address)
		}
		t.slots = nil
		if byPlace {
			slices.SortFunc(addresses, func(a, b uint32) int {
				return cmp.Or(cmp.Compare(t.records.at(a).place(), t.records.at(b).place()), cmp.Compare(a, b))
			})
		}
		for _, address := range addresses {
			r := t.records.at(address)
			if name := r.name(); !yield(unsafe.String(unsafe.SliceData(name), len(name)), r.count()) {
				return
			}
		}
	}
}
