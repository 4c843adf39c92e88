package storage

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/activedns/activedns/internal/clock"
	"github.com/activedns/activedns/internal/environ"
	"github.com/activedns/activedns/table"
	"github.com/activedns/activedns/table/redis"
)

const (
	retryEvery = time.Second
	// unreadableEvery is how often an unreadable store is looked at again.
	unreadableEvery = 30 * time.Second
	// lastSaveTimeout is how long a store may hold up the exit.
	lastSaveTimeout = 3 * time.Second
	// loadWait is how long the listeners wait for the table. A small one is then
	// there for the first query, and a large one holds up no answer for long.
	loadWait = 500 * time.Millisecond
)

// Syncer keeps a table in step with its store. Calls do not overlap.
type Syncer interface {
	// Sync takes one step, and returns the time until the next.
	Sync(context.Context) (time.Duration, error)
	// Finish writes what is unsaved.
	Finish(context.Context) error
}

// Store is an open store, and the work of keeping it up to date.
type Store struct {
	Backend table.Store
	log     environ.Logger

	usable                       atomic.Bool // as the last Sync found it
	tableProblem, journalProblem atomic.Pointer[string]

	using  sync.RWMutex // held for reading while the journal is in use; guards closed
	closed bool

	stopTable, stopJournal func()
}

// New takes over a store, which it leaves alone until Start.
func New(backend table.Store, log environ.Logger) *Store { return &Store{Backend: backend, log: log} }

// Start runs the syncer, and waits a moment for its first step. Beside it, so that
// they never hold up a lease, it runs some tasks that use the journal.
func (s *Store) Start(syncer Syncer, journalTasks ...func(context.Context) error) {
	tried := make(chan struct{})
	s.stopTable = background(func(ctx context.Context) {
		wait := s.sync(ctx, syncer)
		close(tried)
		for (clock.System{}).Sleep(ctx, wait) == nil {
			wait = s.sync(ctx, syncer)
		}
		ctx, cancel := context.WithTimeout(context.Background(), lastSaveTimeout)
		defer cancel()
		if err := syncer.Finish(ctx); err != nil {
			s.log.Warningf("The last changes may not have reached the store %s: %v", s.Backend, err)
		}
	})
	s.stopJournal = background(func(ctx context.Context) { s.keepJournal(ctx, journalTasks) })
	select {
	case <-tried:
	case <-time.After(loadWait):
	}
}

// background returns a function that cancels run, and waits for it.
func background(run func(context.Context)) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() { run(ctx) })
	return func() {
		cancel()
		running.Wait()
	}
}

// sync returns the time until the next.
func (s *Store) sync(ctx context.Context, syncer Syncer) time.Duration {
	wait, err := syncer.Sync(ctx)
	s.usable.Store(err == nil)
	if ctx.Err() == nil {
		s.report(err)
	}
	switch {
	case errors.Is(err, table.ErrUnreadable):
		return unreadableEvery
	case err != nil:
		return retryEvery
	}
	return wait
}

// report logs the start and the end of a problem.
func (s *Store) report(err error) {
	if err == nil {
		if s.tableProblem.Swap(nil) != nil {
			s.log.Infof("The store %s works again", s.Backend)
		}
		return
	}
	problem := fmt.Sprintf("The store %s cannot be used: %v. DNS goes on, with the table in memory. "+
		"Mend the store, or make room for it; no restart is needed.", s.Backend, err)
	if errors.Is(err, table.ErrUnreadable) {
		problem = fmt.Sprintf("The store %s is %v. It is left as it is. DNS goes on, with the table in memory only. "+
			"Run the version that wrote it, or move it away, and restart.", s.Backend, err)
	}
	if before := s.tableProblem.Swap(&problem); before == nil || errors.Is(err, table.ErrUnreadable) && *before != problem {
		s.log.Warningf("%s", problem)
	}
}

// TableProblem says why the table cannot be kept. It is empty if it can.
func (s *Store) TableProblem() string { return *cmp.Or(s.tableProblem.Load(), new(string)) }

// Problems has a sentence for the table and one for the journal, if they cannot be kept.
func (s *Store) Problems() []string {
	problems := []string{s.TableProblem(), *cmp.Or(s.journalProblem.Load(), new(string))}
	return slices.DeleteFunc(problems, func(problem string) bool { return problem == "" })
}

// Close writes what is unsaved, and closes the store.
func (s *Store) Close() {
	s.stopJournal()
	// A frozen Redis holds up a command until its timeout, unless its connection is closed.
	if shared, ok := s.Backend.(*redis.Store); ok {
		defer time.AfterFunc(lastSaveTimeout, func() { _ = shared.Close() }).Stop()
	}
	s.stopTable()
	_ = s.Backend.Close() // all that could be saved has been
}
