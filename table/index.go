package table

import (
	"hash/maphash"
	"net/netip"
	"slices"

	"github.com/activedns/activedns/internal/clock"
)

// ProvenAt returns the keys of the records that have a proof for addr, in no
// order. The first call passes over the table to index it, so that a start does
// not wait for that. Later ones take time only for what they find.
func (t *Table) ProvenAt(addr netip.Addr) []Key {
	t.indexing.Do(t.buildIndex)
	t.writing.Lock()
	keys := t.index.find(addr)
	t.writing.Unlock()
	return slices.DeleteFunc(keys, func(key Key) bool {
		s, _ := t.slot(key)
		return !slices.Contains(proven(key, s.data), addr)
	})
}

func (t *Table) buildIndex() {
	empty := &index{seed: maphash.MakeSeed(), keys: make([]Key, 1, 1+t.Len())}
	t.locked(func() { t.index = empty })
	var shift clock.Shift
	for _, key := range t.Keys() {
		t.locked(func() {
			if s, ok := t.slot(key); ok {
				s.number = t.index.follow(key, s, s.data)
				t.shardOf(t.stamps.hash(key)).set(key, s)
			}
		})
		shift.Step()
	}
}

// proven returns none for a record that is damaged.
func proven(key Key, data string) (addrs []netip.Addr) {
	Entry{Key: key, Data: data}.look(func(record *Record) {
		for i := 0; record != nil && i < len(record.Candidates); i++ {
			if c := &record.Candidates[i]; c.Proof.State == Proven {
				addrs = append(addrs, c.Addr)
			}
		}
	})
	return addrs
}

// index leads from an address to the records that have a proof for it. It takes
// eight bytes for a proof, where a map of addresses would take up to ten times that.
type index struct {
	seed    maphash.Seed
	buckets [1 << 16][]posting
	keys    []Key    // by number, from one
	free    []uint32 // numbers whose records have gone
}

// posting is one proof. Its bucket and its tag are parts of the address's hash.
type posting struct{ tag, number uint32 }

func (x *index) place(addr netip.Addr) (bucket *[]posting, tag uint32) {
	hash := maphash.Comparable(x.seed, addr)
	return &x.buckets[uint16(hash)], uint32(hash >> 32)
}

// find may also return records of another address with the same hash.
func (x *index) find(addr netip.Addr) (keys []Key) {
	bucket, tag := x.place(addr)
	for _, p := range *bucket {
		if p.tag == tag {
			keys = append(keys, x.keys[p.number])
		}
	}
	return keys
}

// follow notes that the record in a slot now has data, or with none that it has
// gone. It returns the slot's number. A nil index does nothing.
func (x *index) follow(key Key, old slot, data string) (number uint32) {
	if x == nil || old.number != 0 && old.data == data {
		return old.number
	}
	var before []netip.Addr
	number = old.number
	if number == 0 {
		number = x.enrol(key)
	} else {
		before = proven(key, old.data)
	}
	for _, addr := range proven(key, data) {
		if i := slices.Index(before, addr); i >= 0 {
			before = slices.Delete(before, i, i+1)
		} else {
			bucket, tag := x.place(addr)
			*bucket = append(*bucket, posting{tag, number})
		}
	}
	for _, addr := range before {
		bucket, tag := x.place(addr)
		i := slices.Index(*bucket, posting{tag, number})
		*bucket = slices.Delete(*bucket, i, i+1)
	}
	if data == "" {
		x.keys[number], x.free = Key{}, append(x.free, number)
		return 0
	}
	return number
}

func (x *index) enrol(key Key) (number uint32) {
	if last := len(x.free) - 1; last >= 0 {
		number, x.free = x.free[last], x.free[:last]
		x.keys[number] = key
		return number
	}
	x.keys = append(x.keys, key)
	return uint32(len(x.keys) - 1)
}
