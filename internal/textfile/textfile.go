// Package textfile reads a small text file however an editor saved it.
package textfile

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// maxSize is far above any configuration, and keeps a wrong path from filling the memory.
const maxSize = 16 << 20

var plainSpace = [][2]string{{"\r\n", "\n"}, {"\r", "\n"}, {"\u00a0", " "}}

// Read returns the text of a file as UTF-8, with plain spaces and line ends and
// no byte-order mark.
func Read(path string) ([]byte, error) { return ReadUpTo(path, maxSize) }

// ReadUpTo is Read for a file that may have some other number of bytes.
func ReadUpTo(path string, most int) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	text, err := io.ReadAll(io.LimitReader(file, int64(most)+1))
	if err != nil {
		return nil, err
	}
	if len(text) > most {
		return nil, fmt.Errorf("%s is larger than %d MiB", path, most>>20)
	}
	text, _, err = transform.Bytes(unicode.BOMOverride(Encoding(text).NewDecoder()), text)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	if bytes.IndexByte(text, 0) >= 0 {
		return nil, fmt.Errorf("%s is not a text file", path)
	}
	for _, pair := range plainSpace {
		text = bytes.ReplaceAll(text, []byte(pair[0]), []byte(pair[1]))
	}
	return text, nil
}

// Decode is for text that is too long to Read. It makes UTF-8 of it, and drops a byte-order mark.
func Decode(text io.Reader) io.Reader {
	buffered := bufio.NewReader(text)
	head, _ := buffered.Peek(2) // a later read fails in the same way
	return transform.NewReader(buffered, unicode.BOMOverride(Encoding(head).NewDecoder()))
}

// SplitLines is a bufio.SplitFunc that takes LF, CR LF and CR alone for line ends.
func SplitLines(data []byte, atEOF bool) (advance int, line []byte, err error) {
	end := bytes.IndexAny(data, "\r\n")
	switch {
	case end < 0 || end == len(data)-1 && data[end] == '\r':
		return bufio.ScanLines(data, atEOF)
	case data[end] == '\r' && data[end+1] == '\n':
		return end + 2, data[:end], nil
	}
	return end + 1, data[:end], nil
}

// Encoding goes by UTF-16's byte-order mark, or else by the first character, which
// is ASCII. What it returns neither writes nor drops a mark.
func Encoding(text []byte) encoding.Encoding {
	switch {
	case len(text) < 2:
	case text[0] == 0xff && text[1] == 0xfe, text[0] != 0 && text[1] == 0:
		return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	case text[0] == 0xfe && text[1] == 0xff, text[0] == 0 && text[1] != 0:
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	}
	return encoding.Nop
}

// CutShort reports whether a line is the start of a JSON value, as a crash leaves one.
func CutShort(line []byte) bool {
	return errors.Is(json.NewDecoder(bytes.NewReader(line)).Decode(new(json.RawMessage)), io.ErrUnexpectedEOF)
}
