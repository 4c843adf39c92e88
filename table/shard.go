package table

import (
	"iter"
	"sync"
)

// shardCount spreads the queries over so many locks that two seldom meet at one.
const shardCount = 64

// shard holds the records whose keys hash alike. Whoever changes slots holds both
// its lock and the table's mu, so either will do for reading.
type shard struct {
	mu    sync.RWMutex
	slots map[Key]slot
	_     [32]byte // a cache line for each
}

type slot struct {
	data     string
	revision uint64
	number   uint32 // in the index; zero if it is not there
}

func (t *Table) shardOf(hash uint64) *shard { return &t.shards[hash%shardCount] }

// slot takes no lock but that of the key's shard.
func (t *Table) slot(key Key) (slot, bool) {
	sh := t.shardOf(t.stamps.hash(key))
	sh.mu.RLock()
	defer sh.mu.RUnlock()
	s, ok := sh.slots[key]
	return s, ok
}

// set needs the table's mu. A slot with no data is removed.
func (sh *shard) set(key Key, s slot) {
	sh.mu.Lock()
	defer sh.mu.Unlock()
	if s.data == "" {
		delete(sh.slots, key)
	} else {
		sh.slots[key] = s
	}
}

// reserve makes room in an empty shard. It needs the table's mu.
func (sh *shard) reserve(records int) {
	sh.mu.Lock()
	defer sh.mu.Unlock()
	if len(sh.slots) == 0 {
		sh.slots = make(map[Key]slot, records)
	}
}

// slots yields them all, from some shard on. A map may be changed between the steps
// of a range, so a lock is held only for the steps, and nobody waits for a whole pass.
func (t *Table) slots(first int) iter.Seq2[Key, slot] {
	return func(yield func(Key, slot) bool) {
		for i := range shardCount {
			sh := &t.shards[(first+i)%shardCount]
			sh.mu.RLock()
			for key, s := range sh.slots {
				sh.mu.RUnlock()
				if !yield(key, s) {
					return
				}
				sh.mu.RLock()
			}
			sh.mu.RUnlock()
		}
	}
}
