package upstream

import (
	"sync"
	"sync/atomic"

	"github.com/activedns/activedns/internal/shard"
)

// shards is several for each core of a large server.
const shards = 256

// shardedMap is a map whose keys seldom share a lock.
type shardedMap[K comparable, V any] struct{ shard.Set[K, mapShard[K, V]] }

type mapShard[K comparable, V any] struct {
	sync.Mutex
	entries map[K]V
}

func newShardedMap[K comparable, V any]() shardedMap[K, V] {
	return shardedMap[K, V]{shard.New[K](shards, func() *mapShard[K, V] { return &mapShard[K, V]{entries: map[K]V{}} })}
}

// lock returns the shard of a key, which the caller unlocks.
func (m shardedMap[K, V]) lock(key K) *mapShard[K, V] {
	s := m.Of(key)
	s.Lock()
	return s
}

// addBelow adds one to a count, unless it has reached the limit.
func addBelow(count *atomic.Int64, limit int64) bool {
	for n := count.Load(); n < limit; n = count.Load() {
		if count.CompareAndSwap(n, n+1) {
			return true
		}
	}
	return false
}
