package rules

import (
	"cmp"
	"hash/maphash"
	"slices"
	"unsafe"
)

// shards keeps each of them short enough to insert into, and to copy for a change.
const shards = 1 << 13

// seeds are drawn anew for each process, so nobody can make two names collide.
var seeds = [2]maphash.Seed{maphash.MakeSeed(), maphash.MakeSeed()}

// table holds a value for each name, and in place of the name 77 bits of hash. With ten
// million names, another is taken for one of them once in 10^16 lookups. A table is
// changed only through a draft, so reading it takes no lock.
type table[V comparable] struct {
	shards *[shards][]item[V] // each in the order of its hashes; nil in an empty table
	len    int
}

type item[V comparable] struct {
	high, low uint32 // a uint64 would be padded
	value     V
}

func (it item[V]) hash() uint64 { return uint64(it.high)<<32 | uint64(it.low) }

func place(name string) (shard, hash uint64) {
	return maphash.String(seeds[0], name) % shards, maphash.String(seeds[1], name)
}

// search begins where evenly spread hashes would put this one, which is seldom more
// than a cache line or two away.
func search[V comparable](items []item[V], hash uint64) (int, bool) {
	i := int(hash >> 32 * uint64(len(items)) >> 32)
	for i < len(items) && items[i].hash() < hash {
		i++
	}
	for i > 0 && items[i-1].hash() >= hash {
		i--
	}
	return i, i < len(items) && items[i].hash() == hash
}

// get returns the zero value for a name that is not there.
func (t *table[V]) get(name string) (value V) {
	if t.len == 0 {
		return value
	}
	shard, hash := place(name)
	if i, found := search(t.shards[shard], hash); found {
		return t.shards[shard][i].value
	}
	return value
}

func (t *table[V]) bytes() int {
	if t.shards == nil {
		return 0
	}
	return int(unsafe.Sizeof(*t.shards)) + t.len*int(unsafe.Sizeof(item[V]{}))
}

// draft is the next version of a table. It shares the shards that it does not change.
type draft[V comparable] struct {
	table[V]
	own *[shards]bool // nil until the first change
}

// change gives a name the value that a function makes of its old one, and returns both.
// The zero value removes the name.
func (d *draft[V]) change(name string, to func(V) V) (before, after V) {
	if d.own == nil {
		d.own, d.shards = new([shards]bool), new(*cmp.Or(d.shards, new([shards][]item[V])))
	}
	shard, hash := place(name)
	items := d.shards[shard]
	if !d.own[shard] {
		items, d.own[shard] = slices.Clone(items), true
	}
	i, found := search(items, hash)
	if found {
		before = items[i].value
	}
	var none V
	after = to(before)
	switch {
	case found && after == none:
		items, d.len = slices.Delete(items, i, i+1), d.len-1
	case found:
		items[i].value = after
	case after != none:
		if len(items) == cap(items) { // append would double it
			items = append(make([]item[V], 0, len(items)+len(items)/4+8), items...)
		}
		items, d.len = slices.Insert(items, i, item[V]{uint32(hash >> 32), uint32(hash), after}), d.len+1
	}
	d.shards[shard] = items
	return before, after
}
