package formats

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"

	"github.com/activedns/activedns/urlselector/internal/input"
)

// maxDepth is far below the list in any API's reply.
const maxDepth = 32

// jsonList finds the rows of a list in JSON: objects with a name, names in an array,
// or keys that are names. It holds one token at a time.
type jsonList struct {
	text    io.Reader
	read    int64
	decoder *json.Decoder
	row     func(jsonRow)
	rows    int

	inEntry, inLine, inComment bool
}

type jsonRow struct {
	name            []byte // nil if it is no host name
	rank, count     uint64
	ranked, counted bool
}

// isJSONList looks at the start of a file, which may end anywhere.
func isJSONList(head []byte) bool {
	head = bytes.TrimLeft(head, " \t\r\n\ufeff")
	for hasPrefix(head, "#") {
		_, head = input.CutLine(head)
		head = bytes.TrimSpace(head)
	}
	if !hasPrefix(head, "[") && !hasPrefix(head, "{") || startsAsLog(head) {
		return false
	}
	named, rows := 0, 0
	_ = walkJSON(bytes.NewReader(head), func(row jsonRow) {
		rows++
		if bytes.IndexByte(row.name, '.') > 0 {
			named++
		}
	})
	return 2*named > rows
}

func (r *reading) readJSONList(text *input.Text) {
	r.list, r.unit, r.formats = true, "item", []string{"list"}
	start := uint64(r.counts.LastPlace())
	place := start
	err := walkJSON(text, func(row jsonRow) {
		r.lines++
		if row.name == nil {
			r.flaws.note(unreadableLine, r.lines)
			return
		}
		place++
		if row.ranked {
			place = start + 1 + row.rank
		}
		if !row.counted {
			row.count = 1
		}
		r.counted = r.counted || row.counted
		r.counts.Add(row.name, row.count, uint32(min(place, math.MaxUint32)))
	})
	if err != nil && text.Err() == nil {
		r.notes = append(r.notes, fmt.Sprintf("the JSON breaks off after item %d (%v); kept what came before", r.lines, err))
	}
}

func walkJSON(text io.Reader, row func(jsonRow)) error {
	l := &jsonList{text: text, row: row}
	l.decoder = json.NewDecoder(l)
	l.decoder.UseNumber()
	for l.decoder.More() {
		if _, err := l.value(0, false); err != nil {
			return err
		}
	}
	if _, err := l.decoder.Token(); !errors.Is(err, io.EOF) {
		return err
	}
	return nil
}

// Read keeps the decoder from gathering a token without end, and blanks lines of comment.
func (l *jsonList) Read(buffer []byte) (int, error) {
	if l.read-l.decoder.InputOffset() > input.MaxLine {
		return 0, errors.New("a value is over 64 KiB")
	}
	n, err := l.text.Read(buffer)
	l.read += int64(n)
	for i, c := range buffer[:n] {
		l.inComment = c != '\n' && c != '\r' && (l.inComment || c == '#' && !l.inLine)
		l.inLine = c != '\n' && c != '\r'
		if l.inComment {
			buffer[i] = ' '
		}
	}
	return n, err
}

func (l *jsonList) add(row jsonRow) {
	if !l.inEntry {
		l.rows++
		l.row(row)
	}
}

// value returns the text of a string or a number. It takes the rows in anything else.
func (l *jsonList) value(depth int, inArray bool) ([]byte, error) {
	token, err := l.decoder.Token()
	switch token := token.(type) {
	case string:
		return []byte(token), nil
	case json.Number:
		return []byte(token), nil
	case json.Delim:
		switch {
		case depth == maxDepth:
			return nil, errors.New("it is nested too deeply")
		case token == '[':
			err = l.array(depth + 1)
		default:
			err = l.object(depth+1, inArray)
		}
	}
	return nil, err
}

// array has a row for each name, or is one row such as [1, "a.example"].
func (l *jsonList) array(depth int) error {
	for l.decoder.More() {
		text, err := l.value(depth, true)
		if err != nil {
			return err
		}
		if name := dottedName(text); name != nil {
			l.add(jsonRow{name: name})
		}
	}
	_, err := l.decoder.Token()
	return err
}

func (l *jsonList) object(depth int, inArray bool) error {
	var row jsonRow
	titled, event := false, false
	before := l.rows
	for l.decoder.More() {
		key, err := l.value(depth, false)
		if err != nil {
			return err
		}
		// What lies inside an entry, such as its categories or aliases, is not of the list.
		within := l.inEntry
		l.inEntry = within || inArray || row.name != nil && row.ranked
		text, err := l.value(depth, false)
		l.inEntry = within
		if err != nil {
			return err
		}
		number, isNumber := parseNumber(text)
		switch role := roleOf(key, false); {
		case role == nameRole && text != nil:
			titled = true
			if row.name == nil {
				row.name = dottedName(text)
			}
		case role == rankRole && isNumber:
			row.rank, row.ranked = number, true
		case isNumber && !row.counted && roleOf(key, true) == countRole:
			row.count, row.counted = number, true
		case role == typeRole && isType(text), hasClock(text):
			event = true
		case isNumber && depth == 1 && dottedName(key) != nil:
			l.add(jsonRow{name: dottedName(key), count: number, counted: true})
		}
	}
	_, err := l.decoder.Token()
	// An object with a time or a query type, or on a line of its own, may be part of any log.
	if err == nil && titled && l.rows == before && (row.ranked || row.counted || inArray && !event) {
		l.add(row)
	}
	return err
}
