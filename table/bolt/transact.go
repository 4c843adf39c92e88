package bolt

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"runtime/debug"
	"time"

	"go.etcd.io/bbolt"

	"github.com/activedns/activedns/table"
)

var errChanged = fmt.Errorf("%w: another program has changed or removed the file while it was open", table.ErrUnreadable)

// stamp is what tells the file as we left it from one that has been written over.
type stamp struct {
	fs.FileInfo
	head []byte // the two pages that every transaction changes one of
}

func (s *store) readStamp() (stamp, error) {
	info, err := os.Stat(s.path)
	if err != nil {
		return stamp{}, err
	}
	head := make([]byte, 2*s.pageSize)
	_, err = s.file.ReadAt(head, 0)
	return stamp{info, head}, err
}

// unchanged lets a file pass whose time alone is new, if its structure is sound.
func (s *store) unchanged() error {
	now, err := s.readStamp()
	switch {
	case errors.Is(err, fs.ErrNotExist), errors.Is(err, io.EOF):
		return errChanged
	case err != nil:
		return err
	case !os.SameFile(now.FileInfo, s.left.FileInfo) || now.Size() != s.left.Size() || !bytes.Equal(now.head, s.left.head):
		return errChanged
	case now.ModTime().Equal(s.left.ModTime()):
		return nil
	}
	s.left = now
	return s.db.View(check)
}

// transact runs View or Update. bbolt may still hold its locks after a fault, so a file
// that has once been found unreadable is not touched again.
func (s *store) transact(run func(*bbolt.DB, func(*bbolt.Tx) error) error, do func(*bbolt.Tx) error) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case s.db == nil:
		return errors.New("it has not been read")
	case s.unreadable != nil:
		return s.unreadable
	}
	err := guarded(func() error {
		if err := s.unchanged(); err != nil {
			return err
		}
		wrote := false
		err := run(s.db, func(tx *bbolt.Tx) error {
			wrote = tx.Writable()
			return do(tx)
		})
		// Even a write that fails may have made the file longer.
		if left, failed := s.readStamp(); wrote && failed == nil {
			s.left = left
		}
		return err
	})
	if errors.Is(err, table.ErrUnreadable) {
		s.unreadable = err
	}
	return err
}

// guarded turns the panics and memory faults that bbolt meets in a damaged file
// into an error.
func guarded(use func() error) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("%w: the file is damaged (%v)", table.ErrUnreadable, cause)
		}
	}()
	return use()
}

func (s *store) Close() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.db == nil {
		return nil
	}
	db, closed := s.db, make(chan error, 1)
	go func() { closed <- db.Close() }()
	s.db = nil
	if s.unreadable == nil {
		return <-closed
	}
	s.unreadable = nil
	select {
	case err := <-closed:
		return err
	case <-time.After(lockWait):
		return errors.New("it cannot be closed after its damage")
	}
}
