// Package recent keeps what a help desk asks about: the names that have failed of late, and
// those that are asked and blocked most. It is in memory, and knows no client.
package recent

import (
	"sync"
	"time"

	"github.com/activedns/activedns/internal/dnsname"
	"github.com/activedns/activedns/internal/pipeline"
	"github.com/activedns/activedns/internal/shard"
	"github.com/activedns/activedns/internal/top"
)

// Each ranking holds shards*perShard keys for an hour.
const shards, perShard = 16, 256

// Log is safe for concurrent use.
type Log struct {
	rankings shard.Set[string, rankings]
	failures failures
}

type rankings struct {
	sync.Mutex
	asked, blocked, failing top.Window[string]
}

// New returns an empty one.
func New() *Log {
	return &Log{rankings: shard.New[string](shards, func() *rankings { return new(rankings) })}
}

// Count takes in some replies.
func (l *Log) Count(a pipeline.Answers, now time.Time) {
	r, n := l.rankings.Of(a.Name), int64(a.Count)
	r.Lock()
	defer r.Unlock()
	r.asked.Add(a.Name, n, perShard, now)
	switch a.Why {
	case pipeline.Blocked:
		r.blocked.Add(a.Name, n, perShard, now)
	case pipeline.Failed:
		r.failing.Add(dnsname.Registered(a.Name), n, perShard, now)
		l.failures.note(a, now)
	}
}

// Tops counts queries, since top.Since.
type Tops struct{ Asked, Blocked, FailingZones top.Counts[string] }

// AddTops adds to those of other sites.
func (l *Log) AddTops(sum *Tops, now time.Time) {
	for _, r := range l.rankings.All() {
		r.Lock()
		r.asked.AddTo(&sum.Asked, now)
		r.blocked.AddTo(&sum.Blocked, now)
		r.failing.AddTo(&sum.FailingZones, now)
		r.Unlock()
	}
}
