package textfile

import (
	"bufio"
	"bytes"
	"io"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// Stream scans the lines of a text too large for Read, as UTF-8 and whatever
// their ends. A line of more than maxLine bytes stops it with bufio.ErrTooLong.
func Stream(r io.Reader, maxLine int) *bufio.Scanner {
	buffered := bufio.NewReader(r)
	start, _ := buffered.Peek(2) // the scanner meets any error again
	lines := bufio.NewScanner(transform.NewReader(buffered, unicode.BOMOverride(Encoding(start).NewDecoder())))
	lines.Buffer(nil, maxLine)
	lines.Split(func(data []byte, atEOF bool) (int, []byte, error) {
		end := bytes.IndexAny(data, "\r\n")
		if end >= 0 && data[end] == '\r' && end+1 < len(data) && data[end+1] != '\n' {
			return end + 1, data[:end], nil
		}
		return bufio.ScanLines(data, atEOF)
	})
	return lines
}
