package storage

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/activedns/activedns/internal/clock"
	"github.com/activedns/activedns/table"
)

const (
	journalEvery = 500 * time.Millisecond
	// journalTimeout is how long a frozen store may hold up a command or the exit.
	journalTimeout = 2 * time.Second
)

var errUnusable = errors.New("the store cannot be used")

// Journal runs a function on the store's journal, unless the store is down or closed.
func (s *Store) Journal(ctx context.Context, do func(context.Context, table.Journal) error) error {
	s.using.RLock()
	defer s.using.RUnlock()
	if s.closed || !s.usable.Load() {
		return errUnusable
	}
	ctx, cancel := context.WithTimeout(ctx, journalTimeout)
	defer cancel()
	return do(ctx, s.Backend.(table.Journal))
}

// keepJournal runs the tasks until the context ends, and then once more.
func (s *Store) keepJournal(ctx context.Context, tasks []func(context.Context) error) {
	clock.Every(ctx, journalEvery, func() { s.runTasks(ctx, tasks) })
	s.runTasks(context.Background(), tasks)
	s.using.Lock()
	defer s.using.Unlock()
	s.closed = true
}

func (s *Store) runTasks(ctx context.Context, tasks []func(context.Context) error) {
	ctx, cancel := context.WithTimeout(ctx, journalTimeout)
	defer cancel()
	var failed error
	for _, task := range tasks {
		if err := task(ctx); !errors.Is(err, errUnusable) { // the table's problem tells of that
			failed = errors.Join(failed, err)
		}
	}
	problem := ""
	if failed != nil {
		problem = fmt.Sprintf("Pauses, operators' evictions, the history of answers or the hourly totals cannot be kept: %v.", failed)
	}
	s.journalProblem.Store(&problem)
}
