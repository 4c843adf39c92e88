package storage

import (
	"bufio"
	"encoding/gob"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/activedns/activedns/table"
)

// spoolChunk is the records of an import that are in memory at once.
const spoolChunk = 2000

// spool holds an import on disk until all of it has been read. A small one needs no disk.
type spool struct {
	dir     string
	chunk   []table.Entry
	file    *os.File
	encoder *gob.Encoder
}

func (s *spool) add(entry table.Entry) error {
	s.chunk = append(s.chunk, entry)
	if len(s.chunk) < spoolChunk {
		return nil
	}
	if err := s.write(); err != nil {
		return fmt.Errorf("an import of this size waits in the state directory: %w", err)
	}
	s.chunk = s.chunk[:0]
	return nil
}

func (s *spool) write() error {
	if s.file == nil {
		if err := os.MkdirAll(s.dir, 0o700); err != nil {
			return err
		}
		file, err := os.CreateTemp(s.dir, "import-*")
		if err != nil {
			return err
		}
		_ = os.Remove(file.Name()) // so that a crash leaves nothing; where this fails, close does it
		s.file, s.encoder = file, gob.NewEncoder(file)
	}
	return s.encoder.Encode(s.chunk)
}

func (s *spool) drain(into *table.Table) error {
	into.Import(table.Batch{Entries: s.chunk})
	if s.file == nil {
		return nil
	}
	if _, err := s.file.Seek(0, io.SeekStart); err != nil {
		return err
	}
	for decoder := gob.NewDecoder(bufio.NewReader(s.file)); ; {
		var chunk []table.Entry
		if err := decoder.Decode(&chunk); errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		into.Import(table.Batch{Entries: chunk})
	}
}

func (s *spool) close() {
	if s.file != nil {
		_, _ = s.file.Close(), os.Remove(s.file.Name())
	}
}
