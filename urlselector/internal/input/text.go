package input

import (
	"bufio"
	"bytes"
	"errors"
	"io"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

const (
	// MaxLine is far above any real log line or list row.
	MaxLine = 64 << 10
	// BlockSize is the size of buffer that Next needs. It fits a core's own cache.
	BlockSize = 256 << 10

	byteOrderMark = "\xef\xbb\xbf"
)

// Text cuts a stream into blocks of whole lines, in UTF-8 or whatever
// extension of ASCII it was written in.
type Text struct {
	r       *bufio.Reader
	crOnly  bool   // lines end as on the classic Mac OS, and in its CSV files to this day
	partial []byte // the start of a line that the last block had no room for
	err     error
}

// NewText detects the stream's encoding and line ends.
func NewText(r *bufio.Reader) *Text {
	skipHole(r)
	head, _ := r.Peek(256)
	if e := wideEncoding(head); e != nil {
		r = buffered(e.NewDecoder().Reader(r))
	}
	head, _ = r.Peek(peekSize)
	return &Text{r: r, crOnly: bytes.IndexByte(head, '\n') < 0 && bytes.IndexByte(head, '\r') >= 0}
}

// skipHole skips the zeros at the start of a log that was truncated under a
// writer which kept its place, as logrotate's copytruncate does.
func skipHole(r *bufio.Reader) {
	if head, _ := r.Peek(4); string(head) != "\x00\x00\x00\x00" {
		return
	}
	for {
		head, _ := r.Peek(peekSize)
		zeros := len(head) - len(bytes.TrimLeft(head, "\x00"))
		if n, _ := r.Discard(zeros); n < peekSize {
			return
		}
	}
}

// wideEncoding goes by the byte-order mark, or else by the zero that UTF-16
// puts beside each ASCII character.
func wideEncoding(head []byte) encoding.Encoding {
	var zeros [2]int
	for i, c := range head {
		if c == 0 {
			zeros[i%2]++
		}
	}
	switch {
	case bytes.HasPrefix(head, []byte("\xff\xfe\x00\x00")), bytes.HasPrefix(head, []byte("\x00\x00\xfe\xff")):
		return utf32.UTF32(utf32.LittleEndian, utf32.UseBOM)
	case bytes.HasPrefix(head, []byte("\xff\xfe")), bytes.HasPrefix(head, []byte("\xfe\xff")),
		zeros[1] > len(head)/4 && zeros[0] < len(head)/16:
		return unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)
	case zeros[0] > len(head)/4 && zeros[1] < len(head)/16:
		return unicode.UTF16(unicode.BigEndian, unicode.UseBOM)
	}
	return nil
}

// Next reads the next lines into buffer, which has BlockSize bytes. It returns
// nothing at the end. Only the stream's last line can lack its line feed, and
// if reading fails that line is dropped. A line over MaxLine may come back
// shortened, but still over MaxLine.
func (t *Text) Next(buffer []byte) []byte {
	n := copy(buffer, t.partial)
	t.partial = t.partial[:0]
	for {
		start := n
		n += t.fill(buffer[n:])
		end := bytes.LastIndexByte(buffer[start:n], '\n')
		switch {
		case errors.Is(t.err, io.EOF):
			return buffer[:n]
		case end >= 0:
			end += start + 1
			t.partial = append(t.partial, buffer[end:min(n, end+MaxLine+2)]...)
			return buffer[:end]
		case t.err != nil:
			return nil
		}
		n = MaxLine + 2 // over the limit even if it ends in a carriage return
	}
}

// Peek returns the start of the text, before any has been read.
func (t *Text) Peek() []byte {
	head, _ := t.r.Peek(peekSize)
	return head
}

// Read is for a text that is not made of lines. It leaves out a byte-order mark.
func (t *Text) Read(buffer []byte) (n int, _ error) {
	if mark, _ := t.r.Peek(len(byteOrderMark)); string(mark) == byteOrderMark {
		_, _ = t.r.Discard(len(mark))
	}
	if t.err == nil {
		n, t.err = t.r.Read(buffer)
	}
	return n, t.err
}

func (t *Text) fill(buffer []byte) (n int) {
	for n < len(buffer) && t.err == nil {
		var read int
		read, t.err = t.r.Read(buffer[n:])
		n += read
	}
	if t.crOnly {
		for i, c := range buffer[:n] {
			if c == '\r' {
				buffer[i] = '\n'
			}
		}
	}
	return n
}

// Err returns what stopped the reading before the stream's end.
func (t *Text) Err() error {
	if errors.Is(t.err, io.EOF) {
		return nil
	}
	return t.err
}

// CutLine splits off a block's first line. The line has no line end, final
// blanks or byte-order mark. It is nil if it is over MaxLine.
func CutLine(block []byte) (line, rest []byte) {
	line = block
	if i := bytes.IndexByte(block, '\n'); i >= 0 {
		line, rest = block[:i], block[i+1:]
	}
	n := len(line)
	if n > MaxLine && (n > MaxLine+1 || line[n-1] != '\r') {
		return nil, rest
	}
	// Ctrl-Z ends files from DOS tools.
	for n > 0 && line[n-1] <= ' ' && (line[n-1] == '\r' || line[n-1] == ' ' || line[n-1] == '\t' || line[n-1] == 0x1a) {
		n--
	}
	// Joined files have a mark in the middle, so every line is looked at.
	if n >= 3 && string(line[:3]) == byteOrderMark {
		return line[3:n], rest
	}
	return line[:n], rest
}
