// Package bolt keeps a table in one bbolt file.
package bolt

import (
	"bytes"
	"context"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"sync"
	"time"

	"go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"

	"github.com/activedns/activedns/table"
)

// lockWait is how long another process may hold the file before Load gives up.
const lockWait = time.Second

var (
	metaBucket      = []byte("meta")
	recordBucket    = []byte("records")
	evictionsBucket = []byte("evictions")
	formatKey       = []byte("format")
)

type store struct {
	path string

	mu         sync.Mutex // guards the rest, and is held through a transaction
	db         *bbolt.DB  // nil until a Load succeeds
	file       *os.File   // that of db
	pageSize   int
	left       stamp
	unreadable error
}

// New returns the store in the file at path, which the first Load creates.
func New(path string) table.Store {
	return &store{path: path}
}

func (s *store) String() string { return s.path }

// Load reads the whole file before it opens it for writing, since opening alone
// can write to a file that turns out to be unreadable.
func (s *store) Load(context.Context) (table.Batch, error) {
	if err := s.Close(); err != nil {
		return table.Batch{}, err
	}
	info, err := os.Stat(s.path)
	if errors.Is(err, fs.ErrNotExist) || err == nil && info.Size() == 0 {
		err = s.create()
	}
	if err != nil {
		return table.Batch{}, err
	}
	stored, err := s.read()
	if err != nil {
		return table.Batch{}, err
	}
	return stored, guarded(s.openToWrite)
}

func (s *store) openToWrite() (err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.db, s.file, err = open(s.path, false)
	if err != nil {
		return err
	}
	s.pageSize = s.db.Info().PageSize
	s.left, err = s.readStamp()
	return err
}

// create builds the file under another name, so that a crash cannot leave half of one.
func (s *store) create() error {
	if err := os.MkdirAll(filepath.Dir(s.path), 0o700); err != nil {
		return err
	}
	draft := s.path + ".new"
	_ = os.Remove(draft) // left by such a crash
	db, _, err := open(draft, false)
	if err != nil {
		return err
	}
	err = db.Update(func(tx *bbolt.Tx) error {
		for _, name := range [][]byte{metaBucket, recordBucket, evictionsBucket} {
			if _, err := tx.CreateBucket(name); err != nil {
				return err
			}
		}
		return tx.Bucket(metaBucket).Put(formatKey, []byte(strconv.Itoa(table.LatestFormat)))
	})
	if err := errors.Join(err, db.Close()); err != nil {
		return err
	}
	return os.Rename(draft, s.path)
}

func open(path string, readOnly bool) (db *bbolt.DB, file *os.File, err error) {
	flags := 0
	if readOnly {
		flags = mapWhole
	}
	db, err = bbolt.Open(path, 0o600, &bbolt.Options{
		ReadOnly: readOnly, MmapFlags: flags, Timeout: lockWait, FreelistType: bbolt.FreelistMapType,
		OpenFile: func(path string, flag int, mode os.FileMode) (_ *os.File, err error) {
			file, err = os.OpenFile(path, flag, mode)
			return file, err
		},
	})
	var fromSystem *fs.PathError
	switch {
	case errors.Is(err, bolterrors.ErrTimeout):
		return nil, nil, errors.New("another process has it open, and only one at a time can use a data directory")
	case err != nil && readOnly && !errors.As(err, &fromSystem):
		return nil, nil, fmt.Errorf("%w: %w", table.ErrUnreadable, err)
	}
	return db, file, err
}

func (s *store) read() (stored table.Batch, err error) {
	err = guarded(func() error {
		db, _, err := open(s.path, true)
		if err != nil {
			return err
		}
		defer db.Close()
		return db.View(func(tx *bbolt.Tx) error {
			if info, err := os.Stat(s.path); err == nil && info.Size() < tx.Size() {
				return fmt.Errorf("%w: the file is cut short", table.ErrUnreadable)
			}
			if err := check(tx); err != nil {
				return err
			}
			return readAll(tx, &stored)
		})
	})
	return stored, err
}

func readAll(tx *bbolt.Tx, stored *table.Batch) error {
	meta := tx.Bucket(metaBucket)
	if meta == nil {
		return fmt.Errorf("%w: it is not a table of activedns", table.ErrUnreadable)
	}
	if err := table.CheckFormat(string(meta.Get(formatKey))); err != nil {
		return err
	}
	err := tx.Bucket(recordBucket).ForEach(func(id, data []byte) error {
		entry, err := table.ReadEntry(string(id), string(data))
		stored.Entries = append(stored.Entries, entry)
		return err
	})
	if err != nil {
		return err
	}
	return tx.Bucket(evictionsBucket).ForEach(func(_, data []byte) error {
		var eviction table.Eviction
		if err := json.Unmarshal(data, &eviction); err != nil {
			return fmt.Errorf("%w: an eviction is damaged: %w", table.ErrUnreadable, err)
		}
		stored.Evictions = append(stored.Evictions, eviction)
		return nil
	})
}

func (s *store) Save(_ context.Context, changes table.Batch) error {
	return s.transact((*bbolt.DB).Update, func(tx *bbolt.Tx) error {
		// The first write upgrades a file of an earlier format.
		if err := tx.Bucket(metaBucket).Put(formatKey, []byte(strconv.Itoa(table.LatestFormat))); err != nil {
			return err
		}
		if err := saveEntries(tx.Bucket(recordBucket), changes.Entries); err != nil {
			return err
		}
		return saveEvictions(tx.Bucket(evictionsBucket), changes.Evictions)
	})
}

func saveEntries(bucket *bbolt.Bucket, entries []table.Entry) (err error) {
	for _, entry := range entries {
		if id := []byte(entry.Key.ID()); entry.Data == "" {
			err = bucket.Delete(id)
		} else {
			err = bucket.Put(id, []byte(entry.Data))
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func saveEvictions(bucket *bbolt.Bucket, evictions []table.Eviction) error {
	if len(evictions) == 0 {
		return nil
	}
	count := bucket.Sequence() // counting the keys would read them all
	for _, eviction := range evictions {
		data, err := json.Marshal(eviction)
		if err != nil {
			return err
		}
		// Such a key keeps them in the order of time, and each of them once.
		key := append(timeKey(eviction.Time), eviction.Name+" "+eviction.Addr.String()...)
		if bucket.Get(key) == nil {
			count++
		}
		if err := bucket.Put(key, data); err != nil {
			return err
		}
	}
	oldest := timeKey(evictions[len(evictions)-1].Time.Add(-table.HistoryAge))
	cursor := bucket.Cursor()
	for key, _ := cursor.First(); key != nil && (count > table.HistoryLength || bytes.Compare(key, oldest) < 0); key, _ = cursor.First() {
		if err := cursor.Delete(); err != nil {
			return err
		}
		count--
	}
	return bucket.SetSequence(count)
}

func timeKey(t time.Time) []byte {
	return binary.BigEndian.AppendUint64(nil, uint64(max(t.UnixNano(), 0)))
}
