package lane

import (
	"bytes"
	"hash/maphash"
	"math/rand/v2"
	"sync/atomic"
	"time"
)

const (
	// A key has one set of slots, any of which may hold it.
	sets, ways = 1 << 17, 4
	// maxBytes bounds the entries.
	maxBytes = 128 << 20
	// AgeEvery is how long an unused reply is kept, at the least.
	AgeEvery = time.Minute
)

// Cache holds the entries of all lanes of one Corefile. Nothing in it takes a lock.
type Cache struct {
	lanes     atomic.Uint32
	seed      maphash.Seed
	slots     [sets][ways]atomic.Pointer[entry]
	bytes     atomic.Int64
	displaced atomic.Uint64
}

// NewCache returns an empty one.
func NewCache() *Cache { return &Cache{seed: maphash.MakeSeed()} }

func (c *Cache) set(key []byte) *[ways]atomic.Pointer[entry] {
	return &c.slots[maphash.Bytes(c.seed, key)%sets]
}

// find gives each query its entry, or nil. Under load most of a hit's time goes on
// fetching memory, so it goes over the batch in passes. The loads of one pass do not
// depend on each other, and the processor overlaps them.
func (c *Cache) find(queries []query, found []*entry) (sink byte) {
	var places [batchSize]*[ways]atomic.Pointer[entry]
	for i := range queries {
		found[i] = nil
		if q := &queries[i]; q.plain {
			places[i] = c.set(q.key())
			found[i] = places[i][0].Load()
		}
	}
	for _, e := range found {
		if e != nil {
			sink += byte(len(e.key) + len(e.taps) + len(e.lease.Terms) + int(e.addrRoom[0]) + int(e.termRoom[2].Seen) + e.countdownRoom[0].Answers + e.countdownRoom[1].Answers)
		}
	}
	for _, e := range found {
		if e != nil {
			sink += e.key[0] + e.wire[len(e.wire)-1]
			for _, term := range e.lease.Terms {
				sink += byte(term.Of.Load())
			}
		}
	}
	for i := range queries {
		if queries[i].plain {
			found[i] = get(places[i], queries[i].key())
		}
	}
	return sink
}

func get(set *[ways]atomic.Pointer[entry], key []byte) *entry {
	for i := range set {
		if e := set[i].Load(); e != nil && bytes.Equal(e.key, key) {
			if !e.used.Load() {
				e.used.Store(true)
			}
			return e
		}
	}
	return nil
}

// put takes the slot of the same key, or a free one if there is room, or else that
// of another entry. One that is not in use goes first, so a flood of names that are
// asked once mostly displaces itself.
func (c *Cache) put(e *entry) {
	set, room := c.set(e.key), maxBytes-c.bytes.Load()
	var slot *atomic.Pointer[entry]
	best := 0
	for i := range set {
		rank := 0
		switch old := set[i].Load(); {
		case e.size()-old.size() > room:
		case old == nil:
			rank = 3 * ways
		case bytes.Equal(old.key, e.key):
			rank = 4 * ways
		case !old.used.Load():
			rank = 2 * ways
		default:
			rank = 1 + rand.IntN(ways)
		}
		if rank > best {
			slot, best = &set[i], rank
		}
	}
	if e.size() > room {
		c.displaced.Add(1)
	}
	if slot != nil {
		c.bytes.Add(e.size() - slot.Swap(e).size())
	}
}

func (c *Cache) remove(e *entry) {
	set := c.set(e.key)
	for i := range set {
		if set[i].CompareAndSwap(e, nil) {
			c.bytes.Add(-e.size())
		}
	}
}

// Displaced counts the replies that have found its memory full.
func (c *Cache) Displaced() uint64 { return c.displaced.Load() }

// Age drops the entries that have not been used since it was last called.
func (c *Cache) Age() {
	for i := range c.slots {
		for way := range ways {
			slot := &c.slots[i][way]
			if e := slot.Load(); e != nil && !e.used.Swap(false) && slot.CompareAndSwap(e, nil) {
				c.bytes.Add(-e.size())
			}
		}
	}
}
