package lane

import (
	"bytes"
	"hash/maphash"
	"math/rand/v2"
	"sync/atomic"
)

const (
	// A key has one set of slots, any of which may hold it.
	sets, ways = 1 << 17, 4
	// maxBytes bounds the templates of one listener. Replies that find no room go
	// through the plugin chain.
	maxBytes = 128 << 20
)

// cache holds templates. Reading it takes no lock and allocates nothing.
type cache struct {
	seed  maphash.Seed
	slots [sets][ways]atomic.Pointer[template]
	bytes atomic.Int64
}

func newCache() *cache { return &cache{seed: maphash.MakeSeed()} }

func (c *cache) set(key []byte) *[ways]atomic.Pointer[template] {
	return &c.slots[maphash.Bytes(c.seed, key)%sets]
}

// warm starts to fetch what a batch of queries will need. These loads do not depend
// on each other, so the processor overlaps them, where answering would wait for each.
func (c *cache) warm(queries []query) (sink byte) {
	var found [batchSize]*template
	for i := range queries {
		if q := &queries[i]; q.plain {
			found[i] = c.set(q.key)[0].Load()
		}
	}
	for _, t := range found[:len(queries)] {
		if t != nil {
			sink += byte(len(t.key) + len(t.places) + int(t.addrRoom[0]))
		}
	}
	for _, t := range found[:len(queries)] {
		if t != nil {
			sink += t.key[0] + t.wire[len(t.wire)/2] + t.wire[len(t.wire)-1]
			for _, part := range t.parts[1:] {
				sink += part.Warm()
			}
		}
	}
	return sink
}

func (c *cache) get(key []byte) *template {
	set := c.set(key)
	for i := range set {
		if t := set[i].Load(); t != nil && bytes.Equal(t.key, key) {
			if !t.used.Load() {
				t.used.Store(true)
			}
			return t
		}
	}
	return nil
}

// find returns the template that fits the client's buffer as the chain's reply would.
func (c *cache) find(q *query) *template {
	if t := c.get(q.key); t != nil && t.plainSize <= q.room() {
		return t
	}
	q.tighten()
	t := c.get(q.key)
	if t == nil || t.plainSize <= q.room() || t.tightSize > q.room() || !bytes.HasPrefix(t.wire[headerSize:], q.name) {
		return nil
	}
	return t
}

func (c *cache) put(t *template) {
	set := c.set(t.key)
	slot := &set[rand.IntN(ways)]
	for i := ways - 1; i >= 0; i-- {
		if old := set[i].Load(); old == nil {
			slot = &set[i]
		} else if bytes.Equal(old.key, t.key) {
			slot = &set[i]
			break
		}
	}
	if c.bytes.Load()+t.size()-slot.Load().size() <= maxBytes {
		t.used.Store(true)
		c.bytes.Add(t.size() - slot.Swap(t).size())
	}
}

func (c *cache) remove(t *template) {
	set := c.set(t.key)
	for i := range set {
		if set[i].CompareAndSwap(t, nil) {
			c.bytes.Add(-t.size())
		}
	}
}

// age drops the templates that have not been used since it was last called.
func (c *cache) age() {
	for i := range c.slots {
		for way := range ways {
			slot := &c.slots[i][way]
			if t := slot.Load(); t != nil && !t.used.Swap(false) && slot.CompareAndSwap(t, nil) {
				c.bytes.Add(-t.size())
			}
		}
	}
}
