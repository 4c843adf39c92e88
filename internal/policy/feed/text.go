package feed

import (
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"strings"
	"time"

	"github.com/activedns/activedns/internal/policy/rules"
	"github.com/activedns/activedns/internal/textfile"
)

// maxText holds the greatest number of names as hosts lines.
const maxText = 768 << 20

var errTooLong = fmt.Errorf("it is longer than %d MiB", maxText>>20)

// unpack returns the text of a file or a download, and no more than maxText of it.
func unpack(stream io.ReadCloser, name string) (_ io.Reader, err error) {
	if strings.HasSuffix(name, ".gz") {
		stream, err = gzip.NewReader(stream)
	}
	return http.MaxBytesReader(nil, stream, maxText), err
}

func (s Source) parse(text io.Reader) (set *rules.Set, err error) {
	if s.Zone == "" {
		set, err = rules.ReadList(textfile.Decode(text))
	} else {
		set, err = rules.ReadZone(textfile.Decode(text), s.Zone)
	}
	switch {
	case errors.As(err, new(*http.MaxBytesError)):
		return nil, errTooLong
	case errors.Is(err, io.ErrUnexpectedEOF):
		return nil, errors.New("it is cut short")
	}
	return set, err
}

// take puts a text in force and keeps it, unless it is refused. settled is asked once
// the text has been read.
func (f *Feed) take(text io.Reader, updated time.Time, settled func(*rules.Set) error) error {
	draft := f.copy.draft()
	defer draft.close()
	set, err := f.parse(io.TeeReader(text, draft))
	if err != nil {
		return err
	}
	if err := f.admit(set); err != nil {
		return err
	}
	if err := settled(set); err != nil {
		return err
	}
	f.loaded(set, updated)
	unkept := draft.keep(set.Size)
	f.copy.confirm(updated)
	f.update(func(s *State) { s.Unkept = unkept })
	return nil
}

// restore puts the copy of a text in force, and reports whether there is one.
func (f *Feed) restore() bool {
	file, entries, err := f.copy.open()
	if err != nil {
		return f.noCopy(err)
	}
	defer file.Close()
	info, err := file.Stat()
	if err != nil {
		return f.noCopy(err)
	}
	set, err := f.parse(file)
	if err != nil {
		return f.noCopy(err)
	}
	f.loaded(set, info.ModTime())
	if set.Size < entries {
		f.fail(fmt.Errorf("its copy in %s is damaged, and has %d of %d entries", f.copy.path, set.Size, entries))
	}
	return true
}

func (f *Feed) noCopy(err error) bool {
	if !errors.Is(err, fs.ErrNotExist) {
		f.host.Log.Warningf("The copy of the %s in %s cannot be read: %v", f.Source, f.copy.path, err)
	}
	return false
}
