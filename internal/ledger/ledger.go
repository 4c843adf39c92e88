// Package ledger keeps a site's totals for each hour, and reports on a period. Every
// server of a fleet adds to the same hours in the store.
package ledger

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/activedns/activedns/internal/pipeline"
	"github.com/activedns/activedns/internal/shard"
	"github.com/activedns/activedns/internal/subnet"
	"github.com/activedns/activedns/table"
)

const (
	// Life is 13 months, so that a month can be held against the same one a year ago.
	Life = 397 * 24 * time.Hour
	// writeEvery is what a crash can lose, and how far a report lags behind the other servers.
	writeEvery = 5 * time.Second
	// A ranking keeps keptOpen keys while its hour runs, and then keptClosed.
	keptOpen, keptClosed = 200, 20
	// maxUnwritten hours wait for a store that is down.
	maxUnwritten = 14 * 24
	shards       = 16
)

// store is the part of a journal that keeps hours, each under its start in Unix seconds.
type store interface {
	Hours(ctx context.Context, from, until int64) (map[int64]string, error)
	EditHour(ctx context.Context, hour, oldest int64, edit func(string) (string, error)) error
}

// Ledger is safe for concurrent use.
type Ledger struct {
	journal func(context.Context, func(context.Context, table.Journal) error) error
	now     func() time.Time
	parts   shard.Set[string, part]
	hurried atomic.Bool

	mu        sync.Mutex // held through a use of the store; guards the rest
	unwritten map[int64]*totals
	written   time.Time
	open      int64 // the last hour that was written before its end
}

// part is what has been counted since the last write, by the hour.
type part struct {
	sync.Mutex
	hours map[int64]*totals
}

// New takes a function that runs another on the store's journal, if that can be used.
func New(journal func(context.Context, func(context.Context, table.Journal) error) error, now func() time.Time) *Ledger {
	return &Ledger{
		journal: journal, now: now, unwritten: map[int64]*totals{},
		parts: shard.New[string](shards, func() *part { return &part{hours: map[int64]*totals{}} }),
	}
}

func hourOf(t time.Time) int64 { return t.Truncate(time.Hour).Unix() }

func at(hours map[int64]*totals, hour int64) *totals {
	if hours[hour] == nil {
		hours[hour] = new(totals)
	}
	return hours[hour]
}

// Count takes in some replies.
func (l *Ledger) Count(a pipeline.Answers, now time.Time) {
	p := l.parts.Of(a.Name)
	p.Lock()
	defer p.Unlock()
	at(p.hours, hourOf(now)).count(a)
}

// Evicted is for the server that has made the eviction.
func (l *Ledger) Evicted(e table.Eviction) {
	p := l.parts.Of(e.Name)
	p.Lock()
	defer p.Unlock()
	t := at(p.hours, hourOf(e.Time))
	t.Evictions.Add(string(e.Reason), 1, maxWaiting)
	t.EvictedNetworks.Add(subnet.Of(e.Addr).String(), 1, maxWaiting)
}

// gather needs the lock.
func (l *Ledger) gather() {
	for _, p := range l.parts.All() {
		p.Lock()
		hours := p.hours
		p.hours = map[int64]*totals{}
		p.Unlock()
		for hour, t := range hours {
			at(l.unwritten, hour).add(t)
		}
	}
	for i, hour := range slices.Sorted(maps.Keys(l.unwritten)) {
		l.unwritten[hour].keep(maxWaiting)
		if i == 0 && len(l.unwritten) > maxUnwritten {
			delete(l.unwritten, hour)
		}
	}
}

// Hurry has every Write from now on take all that has been counted.
func (l *Ledger) Hurry() { l.hurried.Store(true) }

// Write adds to the store what has been counted, when it is time.
func (l *Ledger) Write(ctx context.Context) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	now := l.now()
	if now.Sub(l.written).Abs() < writeEvery && !l.hurried.Load() {
		return nil
	}
	l.written = now
	l.gather()
	if l.open != 0 && l.open != hourOf(now) {
		at(l.unwritten, l.open) // to shorten its rankings
		l.open = 0
	}
	for _, hour := range slices.Sorted(maps.Keys(l.unwritten)) {
		if err := l.journal(ctx, func(ctx context.Context, j table.Journal) error { return l.write(ctx, j.(store), hour, now) }); err != nil {
			return err
		}
		delete(l.unwritten, hour)
	}
	return nil
}

func (l *Ledger) write(ctx context.Context, to store, hour int64, now time.Time) error {
	kept := keptClosed
	if hour == hourOf(now) {
		kept, l.open = keptOpen, hour
	}
	return to.EditHour(ctx, hour, hourOf(now.Add(-Life)), func(stored string) (string, error) {
		var t totals
		if stored != "" && json.Unmarshal([]byte(stored), &t) != nil {
			t = totals{} // a damaged hour must not hold up all later ones
		}
		t.add(l.unwritten[hour])
		t.keep(kept)
		text, err := json.Marshal(t)
		return string(text), err
	})
}

// read returns the hours that begin in a span. With an error, some are missing.
func (l *Ledger) read(ctx context.Context, from, until int64) (map[int64]*totals, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.gather()
	var stored map[int64]string
	err := l.journal(ctx, func(ctx context.Context, j table.Journal) (err error) {
		stored, err = j.(store).Hours(ctx, from, until)
		return err
	})
	hours := map[int64]*totals{}
	for hour, text := range stored {
		if json.Unmarshal([]byte(text), at(hours, hour)) != nil {
			err = cmp.Or(err, errors.New("the hour from "+time.Unix(hour, 0).Format(time.DateTime)+" is damaged"))
		}
	}
	for hour, t := range l.unwritten {
		if from <= hour && hour < until {
			at(hours, hour).add(t)
		}
	}
	if err != nil {
		err = fmt.Errorf("stored hours are missing from this report: %w", err)
	}
	return hours, err
}
