package querylog

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/netip"
	"os"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/activedns/activedns/internal/clock"
	"github.com/activedns/activedns/internal/pipeline"
)

const (
	// A file is read a chunk at a time. One holds the longest line.
	chunk = 1 << 20
	// disorder is how much earlier than a line above it a query may have begun.
	disorder  = time.Minute
	timeField = `{"time":"`
)

// Line is one of a log.
type Line struct {
	Time   time.Time  `json:"time"`
	Client netip.Addr `json:"client"`
	Fields
	Millis float64 `json:"ms"`
}

// Filter selects lines. Its zero value selects all.
type Filter struct {
	Client       netip.Prefix
	Name         string // a part of it
	Exact        bool   // or the whole
	Result       pipeline.Reason
	Groups       func(group string) bool
	Since, Until time.Time
}

// Source is where a log can be read.
type Source struct {
	Path string // empty for the standard output
	// Bits4 and Bits6 are how much of a client's address is kept.
	Bits4, Bits6 int
}

// Place is how far a log has been read.
type Place struct {
	File   uint64 `json:"file"` // its inode, which it keeps when it is rotated
	Offset int64  `json:"offset"`
}

// Found is the result of a search.
type Found struct {
	Lines []Line // the oldest first
	More  bool   // it stopped before the end
	Next  Place  // from which to Follow
}

// search is one of a Source.
type search struct {
	Source
	Filter
	Found
	ctx          context.Context
	limit        int
	since, until []byte // as in a line
	shift        clock.Shift
}

func (s Source) newSearch(ctx context.Context, f Filter, limit int) *search {
	bits := s.Bits6
	if f.Client.Addr().Is4() {
		bits = s.Bits4
	}
	f.Client, _ = f.Client.Addr().Prefix(min(bits, max(f.Client.Bits(), 0)))
	return &search{
		Source: s, Filter: f, ctx: ctx, limit: limit,
		since: f.Since.Add(-disorder).UTC().AppendFormat(nil, timeLayout), until: cmp.Or(f.Until, time.Now().Add(time.Hour)).UTC().AppendFormat(nil, timeLayout),
	}
}

// Search finds the latest lines that match, in the log and the files that it has rotated to.
// It stops at the limit, or when the context ends.
func (s Source) Search(ctx context.Context, f Filter, limit int) (Found, error) {
	search := s.newSearch(ctx, f, limit)
	for i, goOn := 0, true; goOn; i++ {
		file, end, err := s.open(i)
		if errors.Is(err, fs.ErrNotExist) && i > 0 {
			break
		}
		if errors.Is(err, fs.ErrNotExist) {
			continue // it is being rotated
		}
		if err != nil {
			return Found{}, err
		}
		if i == 0 {
			search.Next = end
		}
		goOn, err = search.backwards(file, end.Offset)
		if err := errors.Join(err, file.Close()); err != nil {
			return Found{}, err
		}
	}
	slices.Reverse(search.Lines)
	return search.Found, nil
}

// open takes the number of a rotated file, or zero. It does not open a pipe, which has a reader of its own.
func (s Source) open(number int) (*os.File, Place, error) {
	path := s.Path
	if number > 0 {
		path = fmt.Sprint(path, ".", number)
	}
	if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() {
		return nil, Place{}, cmp.Or(err, fmt.Errorf("the query log %s is no plain file, so it cannot be searched", path))
	}
	file, err := os.Open(path)
	if err != nil {
		return nil, Place{}, err
	}
	info, err := file.Stat()
	if err != nil {
		return nil, Place{}, errors.Join(err, file.Close())
	}
	return file, Place{info.Sys().(*syscall.Stat_t).Ino, info.Size()}, nil
}

func (s *search) backwards(file io.ReaderAt, end int64) (goOn bool, _ error) {
	for buffer := make([]byte, chunk); end > 0; {
		start := max(end-chunk, 0)
		n, err := file.ReadAt(buffer[:end-start], start)
		if err != nil && !errors.Is(err, io.EOF) {
			return false, err
		}
		lines := bytes.SplitAfter(buffer[:n], []byte("\n"))
		if start > 0 && len(lines) > 2 { // the first has begun in the chunk before
			start, lines = start+int64(len(lines[0])), lines[1:]
		}
		for _, line := range slices.Backward(lines) {
			if at := timeOf(line); at != nil && bytes.Compare(at, s.since) < 0 || !s.take(line) {
				return false, nil
			}
		}
		end = start
	}
	return true, nil
}

func timeOf(line []byte) []byte {
	if rest, ok := bytes.CutPrefix(line, []byte(timeField)); ok && len(rest) > len(timeLayout) {
		return rest[:len(timeLayout)]
	}
	return nil
}

// take reports false, and leaves the line, if the search must stop.
func (s *search) take(text []byte) bool {
	s.shift.Step()
	var line Line
	if s.ctx.Err() != nil {
		s.More = true
	} else if s.mayMatch(text) && json.Unmarshal(text, &line) == nil && s.matches(&line) {
		s.More = len(s.Lines) == s.limit
		if !s.More {
			s.Lines = append(s.Lines, line)
		}
	}
	return !s.More
}

// mayMatch is many times quicker than decoding a line.
func (s *search) mayMatch(text []byte) bool {
	at := timeOf(text)
	if at == nil || bytes.Compare(at, s.until) > 0 || !bytes.Contains(text, []byte(s.Result)) ||
		!strings.ContainsAny(s.Name, `\<>&"`) && !bytes.Contains(text, []byte(s.Name)) {
		return false
	}
	if !s.Client.IsValid() {
		return true
	}
	_, rest, _ := bytes.Cut(text, []byte(`"client":"`))
	rest, _, _ = bytes.Cut(rest, []byte(`"`))
	client, _ := netip.ParseAddr(string(rest))
	return s.Client.Contains(client)
}

func (s *search) matches(l *Line) bool {
	return strings.Contains(l.Name, s.Name) && (!s.Exact || l.Name == s.Name) && (s.Result == "" || l.Result == s.Result) &&
		!l.Time.Before(s.Since) && (s.Groups == nil || s.Groups(l.Group))
}

// Follow finds the lines that have been written since a place, through rotations too.
func (s Source) Follow(ctx context.Context, f Filter, limit int, from Place) (Found, error) {
	search, number := s.newSearch(ctx, f, limit), s.numberOf(from.File)
	for search.Next = from; number >= 0 && !search.More; number-- {
		file, end, err := s.open(number)
		if errors.Is(err, fs.ErrNotExist) {
			break
		}
		if err != nil {
			return Found{}, err
		}
		if end.File != search.Next.File || end.Offset < search.Next.Offset {
			search.Next = Place{File: end.File}
		}
		if err := errors.Join(search.forwards(file), file.Close()); err != nil {
			return Found{}, err
		}
	}
	return search.Found, nil
}

// numberOf gives zero for a file that is gone.
func (s Source) numberOf(inode uint64) int {
	for number := 0; ; number++ {
		file, end, err := s.open(number)
		if err != nil {
			return 0
		}
		_ = file.Close() // it was not read
		if end.File == inode {
			return number
		}
	}
}

func (s *search) forwards(file io.ReaderAt) error {
	for buffer := make([]byte, chunk); ; {
		n, err := file.ReadAt(buffer, s.Next.Offset)
		lines := wholeLines(buffer[:n])
		if err != nil && !errors.Is(err, io.EOF) {
			return err
		}
		if len(lines) == 0 {
			return nil
		}
		for line := range bytes.Lines(lines) {
			if !s.take(line) {
				return nil
			}
			s.Next.Offset += int64(len(line))
		}
	}
}
