package pools

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"

	"github.com/activedns/activedns/internal/textfile"
)

// maxLine is above the longest line that a Log writes.
const maxLine = 8 << 10

var errNotALog = errors.New("it is not a log of measure pools")

// Load adds a saved log, or several joined end to end. It returns the numbers
// of the lines that it left out: the last of a log, if that was cut short.
func (l *Log) Load(ctx context.Context, r io.Reader) (cut []int, err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	lines := textfile.Stream(r, maxLine)
	number, begun, broken := 0, false, 0
	for lines.Scan() && ctx.Err() == nil {
		number++
		line := bytes.Trim(lines.Bytes(), " \t\u00a0\ufeff\ufffd\x00\x1a")
		if len(line) == 0 || line[0] == '#' {
			continue
		}
		e, err := parseEntry(line)
		switch {
		case !begun && e.Header == nil:
			return nil, errNotALog
		case broken > 0 && e.Header == nil:
			return nil, fmt.Errorf("line %d is not a whole JSON object", broken)
		case begun && err != nil && textfile.CutShort(line):
			broken, cut = number, append(cut, number)
			continue
		case err == nil:
			err = l.keep(e)
		}
		if err != nil {
			return nil, fmt.Errorf("line %d: %w", number, err)
		}
		begun, broken = true, 0
	}
	switch {
	case ctx.Err() != nil:
		return nil, ctx.Err()
	case errors.Is(lines.Err(), bufio.ErrTooLong) && !begun:
		return nil, errNotALog
	case errors.Is(lines.Err(), bufio.ErrTooLong):
		return nil, fmt.Errorf("line %d is longer than %d bytes", number+1, maxLine)
	case lines.Err() == nil && !begun:
		return nil, errors.New("it is empty")
	}
	return cut, lines.Err()
}

// parseEntry returns what it could read even with an error, so that a header is
// known for one whatever else a later format has put in it.
func parseEntry(line []byte) (entry, error) {
	var e entry
	err := json.Unmarshal(line, &e)
	switch {
	case e.Header != nil && e.Header.Format > logFormat:
		return e, fmt.Errorf("the log has format %d, and this version reads up to %d", e.Header.Format, logFormat)
	case err != nil:
		return e, err
	case e.Header != nil && e.Target == nil && e.Query == nil:
		if e.Header.Format < 1 {
			return e, errors.New("the header has no format")
		}
	case e.Target != nil && e.Header == nil && e.Query == nil:
		if t := e.Target; !within(t.Number, maxResolvers) || t.Name == "" || t.Answered < 0 || t.Answered > t.Sent || t.Sent > maxProbes {
			return e, errors.New("a resolver needs a number, a name and counts that add up")
		}
	case e.Query != nil && e.Header == nil && e.Target == nil:
		q := e.Query
		if q.Time.IsZero() || q.Name.step == 0 || !q.From.IsValid() {
			return e, errors.New(`a query needs "time", "name" and "from"`)
		}
		q.From = plainAddr(q.From)
	default:
		return e, errors.New(`want one of "log", "resolver" and "query"`)
	}
	return e, nil
}
