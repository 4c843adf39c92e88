package input

import (
	"archive/tar"
	"bufio"
	"bytes"
	"compress/bzip2"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path"
	"strings"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
)

const (
	// maxDepth allows compressed logs in a compressed archive, and stops an
	// archive that holds itself.
	maxDepth = 4
	// maxWindow is what `zstd --long` uses, and the most that zstd itself
	// unpacks unasked.
	maxWindow = 128 << 20
	// peekSize is how much of a stream can be looked at before it is read.
	peekSize = 32 << 10
)

// Stream is the unpacked content of a file, or of one member of an archive.
// If the packing is cut off or damaged, reading fails at that point.
type Stream struct {
	*bufio.Reader
	Name   string // printable
	Member bool
}

// Walk calls visit for each stream in the file. It returns the first error of
// visit, or what stopped it from reaching the next stream.
func (f File) Walk(ctx context.Context, visit func(Stream) error) error {
	source := &source{ctx: ctx, r: f.stdin, progress: f.progress, blocks: f.Info == nil || !f.Info.Mode().IsRegular()}
	if f.stdin == nil {
		file, err := os.Open(f.Path)
		if err != nil {
			return named(f.Path, err)
		}
		defer file.Close()
		source.r = file
	}
	return unpacker{name: Printable(f.Path), visit: visit}.unpack(source)
}

// source is a file's stored bytes.
type source struct {
	ctx      context.Context
	r        io.Reader
	progress func(n int)
	blocks   bool // a read can wait for ever, as on a pipe or terminal
}

func (s *source) Read(p []byte) (n int, err error) {
	if err := s.ctx.Err(); err != nil {
		return 0, err
	}
	if s.blocks {
		n, err = s.readUntilCancelled(p)
	} else {
		n, err = s.r.Read(p)
	}
	if s.progress != nil {
		s.progress(n)
	}
	return n, err
}

// readUntilCancelled may leave a read behind that still writes to p. That is
// harmless: after an error nothing reads into that part of a buffer again.
func (s *source) readUntilCancelled(p []byte) (int, error) {
	var n int
	done := make(chan error, 1)
	go func() {
		var err error
		n, err = s.r.Read(p)
		done <- err
	}()
	select {
	case err := <-done:
		return n, err
	case <-s.ctx.Done():
		return 0, s.ctx.Err()
	}
}

// sticky repeats a reader's first error, which bufio's Peek would swallow.
type sticky struct {
	r   io.Reader
	err error
}

func (s *sticky) Read(p []byte) (n int, err error) {
	if s.err == nil {
		n, s.err = s.r.Read(p)
	}
	return n, s.err
}

func buffered(r io.Reader) *bufio.Reader { return bufio.NewReaderSize(&sticky{r: r}, peekSize) }

type unpacker struct {
	name   string
	member bool
	depth  int
	visit  func(Stream) error
}

// unread are the kinds of file that users may well have, and we cannot open.
var unread = []struct{ magic, advice string }{
	{"\xfd7zXZ\x00", "packed with xz; pipe it in with `xz -dc FILE | activedns top -`, or repack it with gzip or zstd"},
	{"\x04\x22\x4d\x18", "packed with lz4; unpack it first"},
	{"7z\xbc\xaf\x27\x1c", "a 7-Zip archive; unpack it first"},
	{"\xd0\xcf\x11\xe0", errWorkbook.Error()},
	{"LPKSHHRH", "a binary journal; pipe it in with `journalctl --file FILE | activedns top -`"},
	{"SQLite format 3", "an SQLite database; give the text log instead"},
	{"\xd4\xc3\xb2\xa1", "a packet capture; run Zeek on it and give its dns.log"},
	{"\x0a\x0d\x0d\x0a", "a packet capture; run Zeek on it and give its dns.log"},
}

var errWorkbook = errors.New("a spreadsheet or office document; save it as CSV")

// unpack goes by content, since names lie: rotation adds numbers, and pipes have none.
func (u unpacker) unpack(raw io.Reader) error {
	u.depth++
	if u.depth > maxDepth+1 {
		return u.fail(fmt.Errorf("packed more than %d levels deep", maxDepth))
	}
	r := buffered(raw)
	head, _ := r.Peek(512)
	at := func(offset int, magic string) bool {
		return len(head) >= offset && bytes.HasPrefix(head[offset:], []byte(magic))
	}
	switch {
	case at(0, "\x1f\x8b"):
		z, err := gzip.NewReader(r)
		if err != nil {
			return u.fail(Damage(err))
		}
		return u.unpack(z)
	case at(0, "\x28\xb5\x2f\xfd"), at(0, "\x50\x2a\x4d\x18"): // pzstd starts with a skippable frame
		z, err := zstd.NewReader(r, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(maxWindow))
		if err != nil {
			return u.fail(err)
		}
		defer z.Close()
		return u.unpack(z)
	case at(0, "BZh") && at(4, "1AY&SY"):
		return u.unpack(bzip2.NewReader(r))
	case at(0, zipMember), at(0, zipEnd):
		return u.members((&zipReader{r: r}).next)
	case at(257, "ustar\x00"), at(257, "ustar  \x00"):
		return u.members(tarMembers(r))
	}
	for _, kind := range unread {
		if at(0, kind.magic) {
			return u.fail(errors.New("the file is " + kind.advice))
		}
	}
	return u.visit(Stream{Reader: r, Name: u.name, Member: u.member})
}

func (u unpacker) fail(err error) error { return fmt.Errorf("%s: %w", u.name, err) }

// members reads on past a member that cannot be opened, and returns the first error.
func (u unpacker) members(next func() (string, io.Reader, error)) error {
	var first error
	for range MaxFiles {
		name, r, err := next()
		switch {
		case errors.Is(err, io.EOF):
			return first
		case err != nil:
			return errors.Join(first, u.fail(Damage(err)))
		case name == "[Content_Types].xml", name == "mimetype", strings.HasPrefix(name, "xl/"), strings.HasPrefix(name, "docProps/"):
			return u.fail(fmt.Errorf("the file is %w", errWorkbook))
		case strings.HasSuffix(name, "/"), strings.HasPrefix(path.Base(name), "."):
			continue // folders, and the hidden files that macOS adds
		}
		member := u
		member.name, member.member = u.name+": "+Printable(name), true
		if err := member.unpack(r); first == nil {
			first = err
		}
	}
	return u.fail(fmt.Errorf("more than %d members", MaxFiles))
}

func tarMembers(r io.Reader) func() (string, io.Reader, error) {
	archive := tar.NewReader(r)
	return func() (string, io.Reader, error) {
		header, err := archive.Next()
		if err != nil {
			return "", nil, err
		}
		if !header.FileInfo().Mode().IsRegular() {
			return "/", archive, nil // skipped like a folder
		}
		return header.Name, archive, nil
	}
}

// ErrCutOff is the cause when packed data ends too soon.
var ErrCutOff = errors.New("the data is cut off")

// Damage puts an error from reading a Stream into plain words.
func Damage(err error) error {
	if errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, io.EOF) {
		return ErrCutOff
	}
	return fmt.Errorf("cannot read on: %w", err)
}
