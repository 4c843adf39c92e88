package commons

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/maypok86/otter/v2"

	"github.com/activedns/activedns/table"
)

// maxBytes holds both families of the default number of names.
const maxBytes = 128 << 20

// memory is the Board of the sites that keep their tables in files.
type memory struct {
	found *otter.Cache[table.Key, string]
	sites atomic.Int32

	mu      sync.Mutex // guards the rest
	editing map[table.Key]chan struct{}
	hearers []*func(table.Key)
}

func newMemory() *memory {
	const overhead = 176
	return &memory{editing: map[table.Key]chan struct{}{}, found: otter.Must(&otter.Options[table.Key, string]{
		MaximumWeight: maxBytes, Weigher: func(key table.Key, data string) uint32 { return uint32(overhead + len(key.Name) + len(data)) },
		Executor: func(evict func()) { evict() },
	})}
}

// SetSites counts those that keep their tables in files. For one alone nothing is kept.
func (p *Process) SetSites(n int) { p.memory.sites.Store(int32(n)) }

func (m *memory) Found(_ context.Context, key table.Key) table.Entry {
	data, _ := m.found.GetIfPresent(key)
	return table.Entry{Key: key, Data: data}
}

func (m *memory) EditFound(ctx context.Context, key table.Key, _ time.Duration, edit func(table.Entry) (table.Entry, bool)) {
	done := make(chan struct{})
	for other := m.claim(key, done); other != nil; other = m.claim(key, done) {
		select {
		case <-other:
		case <-ctx.Done():
			return
		}
	}
	defer close(done)
	entry, news := edit(m.Found(ctx, key))
	if m.sites.Load() > 1 {
		m.found.Set(key, entry.Data)
	}
	m.mu.Lock()
	delete(m.editing, key)
	hearers := slices.Clone(m.hearers)
	m.mu.Unlock()
	for i := 0; news && i < len(hearers); i++ {
		(*hearers[i])(key)
	}
}

// claim returns the channel of whoever has the key already.
func (m *memory) claim(key table.Key, done chan struct{}) (other chan struct{}) {
	m.mu.Lock()
	defer m.mu.Unlock()
	other = m.editing[key]
	if other == nil {
		m.editing[key] = done
	}
	return other
}

func (m *memory) HearFound(ctx context.Context, hear func(table.Key)) {
	m.mu.Lock()
	m.hearers = append(m.hearers, &hear)
	m.mu.Unlock()
	<-ctx.Done()
	m.mu.Lock()
	defer m.mu.Unlock()
	m.hearers = slices.DeleteFunc(m.hearers, func(other *func(table.Key)) bool { return other == &hear })
}
