// Package commons holds what does not depend on a site's way out, so that it is fetched
// once: the addresses that the public resolvers give, and the pace at which they are asked.
// The sites of one Redis share them there, and those with files in memory.
package commons

import (
	"context"
	"sync"
	"time"

	"github.com/activedns/activedns/internal/clock"
	"github.com/activedns/activedns/table"
)

// Board keeps what has been found for each key, as a record that no site has measured.
// What it cannot keep is only fetched again, so it reports no error.
type Board interface {
	// Found returns an entry with no data if there is none.
	Found(context.Context, table.Key) table.Entry
	// EditFound lets one site at a time change that.
	EditFound(ctx context.Context, key table.Key, life time.Duration, edit func(table.Entry) (_ table.Entry, news bool))
	// HearFound tells of each key that has news, until the context ends.
	HearFound(context.Context, func(table.Key))
}

// Process is what the sites of one process share.
type Process struct {
	memory *memory

	mu    sync.Mutex
	paces map[pace]*clock.Queue
}

type pace struct {
	name      string
	perSecond float64
}

// New returns one with no site.
func New() *Process { return &Process{memory: newMemory(), paces: map[pace]*clock.Queue{}} }

// Site is one site's part in it.
type Site struct {
	*Process
	Board Board
}

// Site takes the store's board, if it has one.
func (p *Process) Site(store table.Store) Site {
	if board, shared := store.(Board); shared {
		return Site{p, board}
	}
	return Site{p, p.memory}
}

// Pace implements worker.Commons.
func (p *Process) Pace(name string, perSecond float64) *clock.Queue {
	p.mu.Lock()
	defer p.mu.Unlock()
	key := pace{name, perSecond}
	if p.paces[key] == nil {
		p.paces[key] = clock.NewPacer(clock.System{}, perSecond).NewQueue()
	}
	return p.paces[key]
}

// Found implements worker.Commons.
func (s Site) Found(ctx context.Context, key table.Key) *table.Record {
	return recordOf(s.Board.Found(ctx, key))
}

// Edit implements worker.Commons.
func (s Site) Edit(ctx context.Context, key table.Key, life time.Duration, edit func(*table.Record) (news bool)) {
	s.Board.EditFound(ctx, key, life, func(before table.Entry) (table.Entry, bool) {
		found := recordOf(before)
		news := edit(found)
		return found.Pack(), news
	})
}

func recordOf(entry table.Entry) *table.Record {
	if record, err := entry.Unpack(); err == nil {
		return record
	}
	return &table.Record{Key: entry.Key}
}
