package engine

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/activedns/activedns/internal/atomicfile"
	"github.com/activedns/activedns/internal/clock"
	"github.com/activedns/activedns/table"
)

const (
	scribeEvery = 500 * time.Millisecond
	// scribeTimeout is how long a frozen store may hold up a command or the exit.
	scribeTimeout = 2 * time.Second
	// maxSwaps bounds the tries when several servers give orders at once.
	maxSwaps = 5
	// maxUnwritten bounds the changes of answers that wait for the store, and
	// answersAtOnce those of one write.
	maxUnwritten, answersAtOnce = 20_000, 1000
)

var errNoStore = errors.New("the store cannot be used")

// scribe keeps the orders and the history of answers in the store's journal. It
// runs beside the keeper, so that it never holds up a lease.
type scribe struct {
	orders  *orders
	journal table.Journal
	usable  atomic.Bool  // as the keeper last found it
	open    sync.RWMutex // held for reading while the journal is in use
	problem atomic.Pointer[string]

	// The orders are in a file too, for a start while the store is down.
	filing sync.Mutex
	path   string
	filed  string

	mu        sync.Mutex
	unwritten []table.AnswerChange

	stop    context.CancelFunc
	running sync.WaitGroup
}

func newScribe(o *orders, store table.Store, storage Storage, log Logger) *scribe {
	s := &scribe{orders: o, journal: store.(table.Journal), path: filepath.Join(storage.Dir, "orders-"+storage.Site+".json")}
	text, err := os.ReadFile(s.path)
	if err == nil {
		err = o.merge(string(text))
	}
	s.filed = o.text()
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		log.Warningf("The pauses and evictions in %s cannot be read, so only those in the store hold: %v", s.path, err)
	}
	return s
}

func (s *scribe) start() {
	ctx, stop := context.WithCancel(context.Background())
	s.stop = stop
	s.running.Go(func() { clock.Every(ctx, scribeEvery, func() { s.step(ctx) }) })
}

// close comes before that of the store.
func (s *scribe) close() {
	s.stop()
	s.running.Wait()
	s.step(context.Background())
	s.open.Lock()
	defer s.open.Unlock()
	s.journal = nil
}

func (s *scribe) step(ctx context.Context) {
	s.orders.take()
	err := s.use(ctx, func(ctx context.Context) error { return errors.Join(s.share(ctx), s.write(ctx)) })
	if errors.Is(err, errNoStore) {
		err = nil // the keeper tells of that
	}
	err = errors.Join(err, s.file())
	if err == nil {
		s.problem.Store(nil)
		return
	}
	problem := fmt.Sprintf("Pauses, operators' evictions or the history of answers cannot be kept: %v.", err)
	s.problem.Store(&problem)
}

func (s *scribe) use(ctx context.Context, do func(context.Context) error) error {
	s.open.RLock()
	defer s.open.RUnlock()
	if s.journal == nil || !s.usable.Load() {
		return errNoStore
	}
	ctx, cancel := context.WithTimeout(ctx, scribeTimeout)
	defer cancel()
	return do(ctx)
}

// learn is for the keeper, so that no record is served before its pause is known.
// The next step meets any error again.
func (s *scribe) learn(ctx context.Context, store table.Store) {
	if stored, err := store.(table.Journal).Orders(ctx); err == nil {
		_ = s.orders.merge(stored)
	}
}

// share leaves the store and this server with the orders of both.
func (s *scribe) share(ctx context.Context) error {
	for range maxSwaps {
		stored, err := s.journal.Orders(ctx)
		if err != nil || stored == s.orders.text() {
			return err
		}
		if err := s.orders.merge(stored); err != nil || stored == s.orders.text() {
			return err
		}
		if swapped, err := s.journal.SwapOrders(ctx, stored, s.orders.text()); swapped || err != nil {
			return err
		}
	}
	return errors.New("other servers keep changing the orders")
}

func (s *scribe) file() error {
	s.filing.Lock()
	defer s.filing.Unlock()
	text := s.orders.text()
	if text == s.filed {
		return nil
	}
	if err := atomicfile.Write(s.path, []byte(text)); err != nil {
		return err
	}
	s.filed = text
	return nil
}

// note reports whether there was room for the change.
func (s *scribe) note(change table.AnswerChange) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.unwritten) == maxUnwritten {
		return false
	}
	s.unwritten = append(s.unwritten, change)
	return true
}

func (s *scribe) write(ctx context.Context) error {
	s.mu.Lock()
	changes := s.unwritten[:min(len(s.unwritten), answersAtOnce)]
	s.mu.Unlock()
	if err := s.journal.AddAnswers(ctx, changes); err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.unwritten = s.unwritten[len(changes):]
	if len(s.unwritten) == 0 {
		s.unwritten = nil
	}
	return nil
}

// answers returns the history of a record, the oldest first. With an error, it is
// the part that has not been written.
func (s *scribe) answers(ctx context.Context, key table.Key) (changes []table.AnswerChange, err error) {
	s.mu.Lock()
	for _, change := range s.unwritten {
		if change.Key == key {
			changes = append(changes, change)
		}
	}
	s.mu.Unlock()
	err = s.use(ctx, func(ctx context.Context) error {
		stored, err := s.journal.Answers(ctx, key)
		changes = append(stored, changes...)
		return err
	})
	slices.SortStableFunc(changes, func(a, b table.AnswerChange) int { return a.Time.Compare(b.Time) })
	return slices.CompactFunc(changes, func(a, b table.AnswerChange) bool { return a.Time.Equal(b.Time) }), err
}
