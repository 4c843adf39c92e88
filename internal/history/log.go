// Package history writes down what clients were told: each change to the answer of
// a name in use, and what took the place of each evicted address.
package history

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/table"
)

const (
	// maxUnwritten bounds the changes that wait for the store, and writtenAtOnce
	// those of one write.
	maxUnwritten, writtenAtOnce = 20_000, 1000
	// maxShown bounds one reply about a name.
	maxShown = 500
)

// Log is the history of answers.
type Log struct {
	// Journal runs a function on the store's journal, if that can be used.
	Journal func(context.Context, func(context.Context, table.Journal) error) error
	Now     func() time.Time

	mu        sync.Mutex // guards unwritten
	unwritten []table.AnswerChange
}

// note reports whether there was room for the change.
func (l *Log) note(change table.AnswerChange) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(l.unwritten) == maxUnwritten {
		return false
	}
	l.unwritten = append(l.unwritten, change)
	return true
}

// Write takes the oldest changes to the store. Calls must not overlap.
func (l *Log) Write(ctx context.Context) error {
	l.mu.Lock()
	changes := l.unwritten[:min(len(l.unwritten), writtenAtOnce)]
	l.mu.Unlock()
	err := l.Journal(ctx, func(ctx context.Context, journal table.Journal) error { return journal.AddAnswers(ctx, changes) })
	if err != nil {
		return err
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.unwritten = l.unwritten[len(changes):]
	if len(l.unwritten) == 0 {
		l.unwritten = nil
	}
	return nil
}

// answers returns the history of a record, the oldest first. With an error, it is
// the part that has not been written.
func (l *Log) answers(ctx context.Context, key table.Key) (changes []table.AnswerChange, err error) {
	l.mu.Lock()
	for _, change := range l.unwritten {
		if change.Key == key {
			changes = append(changes, change)
		}
	}
	l.mu.Unlock()
	err = l.Journal(ctx, func(ctx context.Context, journal table.Journal) error {
		stored, err := journal.Answers(ctx, key)
		changes = append(stored, changes...)
		return err
	})
	slices.SortStableFunc(changes, func(a, b table.AnswerChange) int { return a.Time.Compare(b.Time) })
	return slices.CompactFunc(changes, func(a, b table.AnswerChange) bool { return a.Time.Equal(b.Time) }), err
}

// Name is how a name has been answered. Its JSON is that of the admin API.
type Name struct {
	Name    string   `json:"name"`
	Changes []Change `json:"changes"` // the latest first
	// Problem says why changes may be missing.
	Problem string `json:"problem,omitempty"`
}

// Change is the answer for one type from some time on.
type Change struct {
	Type string `json:"type"`
	table.AnswerChange
}

// Of returns the latest changes to a name's answers. Given a time, it returns
// only those that were in force then.
func (l *Log) Of(ctx context.Context, name string, at time.Time) Name {
	h, oldest := Name{Name: name, Changes: []Change{}}, l.Now().Add(-table.HistoryAge)
	var precision time.Duration
	if at.Nanosecond() == 0 { // as it is shown, and typed again
		precision = time.Second
	}
	for _, key := range table.KeysOf(name) {
		changes, err := l.answers(ctx, key)
		if err != nil {
			h.Problem = "The stored history cannot be read: " + err.Error() + "."
		}
		changes = slices.DeleteFunc(changes, func(c table.AnswerChange) bool {
			return c.Time.Before(oldest) || !at.IsZero() && c.Time.Truncate(precision).After(at)
		})
		changes = slices.CompactFunc(changes, func(a, b table.AnswerChange) bool {
			return a.Steered == b.Steered && a.Reason == b.Reason && slices.Equal(a.Addrs, b.Addrs)
		})
		if !at.IsZero() {
			changes = changes[max(len(changes)-1, 0):]
		}
		for _, change := range changes {
			h.Changes = append(h.Changes, Change{dns.TypeToString[key.Family.Type()], change})
		}
	}
	slices.SortStableFunc(h.Changes, func(a, b Change) int { return b.Time.Compare(a.Time) })
	h.Changes = h.Changes[:min(len(h.Changes), maxShown)]
	return h
}
