package feed

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"sync"
	"time"

	"github.com/activedns/activedns/internal/clock"
	"github.com/activedns/activedns/internal/policy/rules"
)

// pollEvery is how often a file is looked at. It is read once two looks agree, so one
// that is being written is left alone.
const pollEvery = time.Second

var errChanging = errors.New("it changed while it was read")

// fileFeed follows a file.
type fileFeed struct {
	*Feed
	busy       sync.Mutex  // guards the rest, and is held through a load
	read, seen fs.FileInfo // as it was when it was last read, and at the last look; nil if it was missing
}

func (f *fileFeed) open() error {
	err := f.load()
	if err != nil && !f.restore() {
		return fmt.Errorf("%s: %w", f.Source, err)
	}
	if err != nil {
		f.fail(err)
	}
	return nil
}

func (f *fileFeed) run(ctx context.Context) {
	clock.Every(ctx, pollEvery, func() { f.poll(false) })
}

func (f *fileFeed) poll(atOnce bool) {
	f.busy.Lock()
	defer f.busy.Unlock()
	before := f.seen
	f.seen = f.look()
	if (atOnce || same(before, f.seen)) && (!same(f.read, f.seen) || f.waived() || errors.Is(f.State().Err, fs.ErrPermission)) {
		f.fail(f.load())
	}
}

func (f *fileFeed) look() fs.FileInfo {
	info, _ := os.Stat(f.File) // load finds the cause
	return info
}

func same(a, b fs.FileInfo) bool {
	if a == nil || b == nil {
		return a == b
	}
	return os.SameFile(a, b) && a.Size() == b.Size() && a.ModTime().Equal(b.ModTime())
}

func (f *fileFeed) load() error {
	f.read = f.look()
	return readFile(f.File, func(text io.Reader, written time.Time) error {
		return f.take(text, written, func(*rules.Set) error {
			if !same(f.read, f.look()) {
				return errChanging
			}
			return nil
		})
	})
}

func readFile(path string, use func(text io.Reader, written time.Time) error) error {
	info, err := os.Stat(path)
	switch {
	case err != nil:
		return errors.Unwrap(err) // the caller names the file
	case !info.Mode().IsRegular(): // a pipe would never open, and a device never end
		return errors.New("it is not a plain file")
	case info.Size() > maxText:
		return errTooLong
	}
	file, err := os.Open(path)
	if err != nil {
		return errors.Unwrap(err)
	}
	defer file.Close()
	text, err := unpack(file, path)
	if err != nil {
		return err
	}
	return use(text, info.ModTime())
}

// Check reads a source's file as a server would, and changes nothing. It returns what an
// operator should know of a file that can be used.
func Check(s Source, dir string) (warning, err error) {
	err = readFile(s.File, func(text io.Reader, _ time.Time) error {
		set, err := s.parse(text)
		if err != nil {
			return err
		}
		if set.Unused.Count > 0 {
			warning = fmt.Errorf("in the %s, %s", s, set.Unused)
		} else if set.Size == 0 {
			warning = fmt.Errorf("the %s is empty", s)
		}
		return (&Feed{copy: copyOf(s, dir)}).admit(set)
	})
	if err != nil {
		return nil, fmt.Errorf("%s: %w", s, err)
	}
	return warning, nil
}
