package zonecopy

import (
	"bufio"
	"cmp"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/textfile"
	"github.com/activedns/activedns/recursor/internal/names"
)

const (
	// defaultTTL is for a file that gives none.
	defaultTTL = 3600
	maxLine    = 1 << 20 // the largest record, with each byte escaped, takes a quarter
	maxText    = 1 << 30 // of all files of a zone
	maxFiles   = 1024
)

// ReadFile reads a zone file (RFC 1035 section 5). A note says what was left out.
func ReadFile(apex, path string) (data *Data, note string, err error) {
	return new(fileSet).read(apex, path)
}

// fileSet opens the files of one zone, and notes how each was. It is the fs.FS of $INCLUDE.
type fileSet struct {
	stamps map[string]stamp
	opened []*os.File
	bytes  int64
}

// stamp tells one version of a file from the next. It is zero if there is no file.
type stamp struct {
	size, modified int64
	mode           fs.FileMode
}

func stampOf(path string) stamp {
	info, err := os.Stat(path)
	if err != nil {
		return stamp{}
	}
	return stamp{info.Size(), info.ModTime().UnixNano(), info.Mode()}
}

// now returns how those files are at present.
func (s *fileSet) now() map[string]stamp {
	stamps := map[string]stamp{}
	for path := range s.stamps {
		stamps[path] = stampOf(path)
	}
	return stamps
}

func (s *fileSet) Open(name string) (fs.File, error) {
	path := filepath.Join("/", name)
	is := stampOf(path)
	s.stamps[path], s.bytes = is, s.bytes+is.size
	switch {
	case !is.mode.IsRegular():
		return nil, fmt.Errorf("%s is not a regular file", path)
	case s.bytes > maxText || len(s.opened) == maxFiles:
		return nil, fmt.Errorf("%s takes the zone past %d MiB of text or %d files", path, maxText>>20, maxFiles)
	}
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	s.opened = append(s.opened, file)
	return &plainText{File: file, lines: textfile.Stream(io.LimitReader(file, is.size), maxLine)}, nil
}

func (s *fileSet) read(apex, path string) (data *Data, note string, err error) {
	s.stamps = map[string]stamp{}
	defer func() {
		for _, file := range s.opened {
			_ = file.Close()
		}
	}()
	path, err = filepath.Abs(path)
	if err != nil {
		return nil, "", err
	}
	text, err := s.Open(path)
	if err != nil {
		return nil, "", err
	}
	parser := dns.NewZoneParser(text, apex, path)
	parser.SetIncludeAllowed(true)
	parser.SetIncludeFS(s)
	return parse(parser, apex, path)
}

func parse(parser *dns.ZoneParser, apex, path string) (data *Data, note string, err error) {
	parser.SetDefaultTTL(defaultTTL)
	d, outside, example := newDraft(apex), 0, ""
	for rr, ok := parser.Next(); ok; rr, ok = parser.Next() {
		owner, r, err := pack(rr)
		switch {
		case err != nil:
		case outside == maxRecords:
			err = fmt.Errorf("more than %d records are outside the zone", maxRecords)
		case !names.Within(owner, apex):
			outside, example = outside+1, cmp.Or(example, owner)
		case rr.Header().Class != dns.ClassINET:
			err = fmt.Errorf("a record of %s is not of class IN", owner)
		case blank(rr):
			err = fmt.Errorf("the %s record of %s has no data", dns.Type(r.rrtype()), owner)
		default:
			err = d.add(owner, r)
		}
		if err != nil {
			return nil, "", fmt.Errorf("%s: %w", path, err)
		}
	}
	if err := parser.Err(); err != nil {
		return nil, "", err
	}
	if outside > 0 {
		note = fmt.Sprintf("%s has %d records outside the zone %s, such as %s, which are left out", path, outside, apex, example)
	}
	data, err = d.finish()
	if err != nil {
		return nil, note, fmt.Errorf("%s: %w", path, err)
	}
	return data, note, nil
}

// blank finds a line that ends after its type, which the parser takes for the sake of
// dynamic updates.
func blank(rr dns.RR) bool {
	empty, known := dns.TypeToRR[rr.Header().Rrtype]
	if !known {
		return false
	}
	other := empty()
	*other.Header() = *rr.Header()
	return dns.IsDuplicate(rr, other)
}

// plainText is a file as UTF-8 with plain line ends.
type plainText struct {
	fs.File
	lines *bufio.Scanner
	rest  []byte
}

func (p *plainText) Read(into []byte) (int, error) {
	if len(p.rest) == 0 {
		if !p.lines.Scan() {
			return 0, cmp.Or(p.lines.Err(), io.EOF)
		}
		p.rest = append(append(p.rest, p.lines.Bytes()...), '\n')
	}
	n := copy(into, p.rest)
	p.rest = p.rest[n:]
	return n, nil
}
