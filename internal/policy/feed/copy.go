package feed

import (
	"bufio"
	"cmp"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"time"
)

// header begins a copy. Its length is fixed, since it is written last. What follows is
// the text of a file or URL as it came, or the records of transfers (journal.go).
const (
	header     = "activedns policy copy, version 1, entries %10d\n"
	headerSize = len("activedns policy copy, version 1, entries 0123456789\n")
)

// keptCopy is the last good version of a feed, on disk.
type keptCopy struct{ path string }

func copyOf(s Source, dir string) keptCopy {
	id := sha256.Sum256(fmt.Appendf(nil, "%q %q %q %v", s.Zone, s.File, s.URL, s.Primaries))
	return keptCopy{filepath.Join(dir, fmt.Sprintf("%x.copy", id[:8]))}
}

// open returns the copy from its header on.
func (c keptCopy) open() (file *os.File, entries int, err error) {
	file, err = os.Open(c.path)
	if err != nil {
		return nil, 0, err
	}
	first := make([]byte, headerSize)
	_, _ = io.ReadFull(file, first) // too little is no header
	if _, err := fmt.Sscanf(string(first), header, &entries); err != nil {
		file.Close()
		return nil, 0, errors.New("it is not a copy that this version has written")
	}
	return file, entries, nil
}

// entries returns zero if there is no copy.
func (c keptCopy) entries() int {
	file, entries, err := c.open()
	if err == nil {
		file.Close()
	}
	return entries
}

// sweep removes the drafts that a crash has left.
func (c keptCopy) sweep() {
	files, _ := os.ReadDir(filepath.Dir(c.path))
	for _, file := range files {
		if info, err := file.Info(); err == nil && strings.HasSuffix(file.Name(), ".draft") && time.Since(info.ModTime()) > time.Hour {
			_ = os.Remove(filepath.Join(filepath.Dir(c.path), file.Name())) // the next start tries again
		}
	}
}

// draft is the next copy. A full disk must not keep a version from coming into force,
// so its failures show only in keep.
type draft struct {
	keptCopy
	file *os.File
	out  *bufio.Writer
	err  error
}

func (c keptCopy) draft() *draft {
	d := &draft{keptCopy: c, err: os.MkdirAll(filepath.Dir(c.path), 0o700)}
	if d.err == nil {
		d.file, d.err = os.CreateTemp(filepath.Dir(c.path), "*.draft")
	}
	d.out = bufio.NewWriterSize(d.file, 64<<10)
	fmt.Fprintf(d, header, 0)
	return d
}

func (d *draft) Write(p []byte) (int, error) {
	if d.err == nil {
		_, d.err = d.out.Write(p)
	}
	return len(p), nil
}

// keep puts the draft in the copy's place.
func (d *draft) keep(entries int) error {
	if d.err != nil {
		return d.err
	}
	if err := cmp.Or(d.out.Flush(), seal(d.file, entries)); err != nil {
		return err
	}
	return os.Rename(d.file.Name(), d.path)
}

func seal(file *os.File, entries int) error {
	_, err := file.WriteAt(fmt.Appendf(nil, header, entries), 0)
	return cmp.Or(err, file.Sync())
}

// close may follow keep.
func (d *draft) close() {
	if d.file != nil {
		d.file.Close()
		_ = os.Remove(d.file.Name()) // it is gone if it was kept
	}
}

// confirm notes that the source still has what the copy holds.
func (c keptCopy) confirm(at time.Time) { _ = os.Chtimes(c.path, at, at) } // at worst it seems older than it is
