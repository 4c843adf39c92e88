package table

import (
	"bufio"
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

const (
	// maxLine is several times the longest record.
	maxLine = 1 << 20
	// maxImported is a record in each family for the most names that a table may have.
	maxImported = 20_000_000
)

// A line of an export holds a record or an eviction.
type (
	line struct {
		Format int `json:"format"`
		recordLine
	}
	evictionLine struct {
		Format   int       `json:"format"`
		Eviction *Eviction `json:"eviction"`
	}
)

// Export writes the table as JSON Lines: its records by name, then its evictions.
func (t *Table) Export(w io.Writer) error {
	keys := t.Keys()
	slices.SortFunc(keys, func(a, b Key) int { return cmp.Or(cmp.Compare(a.Name, b.Name), cmp.Compare(a.Family, b.Family)) })
	buffered := bufio.NewWriter(w)
	encoder := json.NewEncoder(buffered)
	for _, key := range keys {
		if record := t.Get(key); record != nil {
			if err := encoder.Encode(line{Format: LatestFormat, recordLine: lineOf(record)}); err != nil {
				return err
			}
		}
	}
	for _, eviction := range t.History() {
		if err := encoder.Encode(evictionLine{Format: LatestFormat, Eviction: &eviction}); err != nil {
			return err
		}
	}
	return buffered.Flush()
}

// ReadExport reads what Export wrote, however an editor or a shell has saved it
// since. It returns all of it, or an error with the first bad line.
func ReadExport(r io.Reader) (Batch, error) {
	var entries []Entry
	evictions, err := ScanExport(r, func(entry Entry) error {
		entries = append(entries, entry)
		return nil
	})
	if err != nil {
		return Batch{}, err
	}
	return Batch{Entries: entries, Evictions: evictions}, nil
}

// scan is an export that is being read.
type scan struct {
	each      func(Entry) error
	seen      map[Key]int // the line of each record
	evictions []Eviction
}

// ScanExport is ReadExport for a file that may not fit in memory. It shows each record
// to a function, which may end the reading with an error.
func ScanExport(r io.Reader, each func(Entry) error) ([]Eviction, error) {
	s := scan{each: each, seen: map[Key]int{}}
	lines := bufio.NewScanner(asUTF8(r))
	lines.Buffer(nil, maxLine)
	lines.Split(splitLines)
	number := 0
	for lines.Scan() {
		number++
		// Files that were joined have a byte-order mark each, and DOS ends one with ^Z.
		if text := bytes.Trim(lines.Bytes(), " \t\r\ufeff\u00a0\x1a"); len(text) > 0 {
			if err := s.addLine(text, number); err != nil {
				return nil, cmp.Or(lines.Err(), fmt.Errorf("line %d: %w", number, err))
			}
		}
	}
	switch err := lines.Err(); {
	case errors.Is(err, bufio.ErrTooLong):
		return nil, fmt.Errorf("line %d: it is longer than any record", number+1)
	case err != nil:
		return nil, err
	case len(s.seen)+len(s.evictions) == 0:
		return nil, errors.New("it holds no records")
	}
	return s.evictions, nil
}

// asUTF8 knows UTF-16 by its mark, or by the zero byte in its first character.
func asUTF8(r io.Reader) io.Reader {
	buffered, guess := bufio.NewReader(r), encoding.Nop
	switch start, _ := buffered.Peek(2); bytes.IndexByte(start, 0) {
	case 0:
		guess = unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	case 1:
		guess = unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	}
	return transform.NewReader(buffered, unicode.BOMOverride(guess.NewDecoder()))
}

// splitLines is bufio.ScanLines, but a lone CR ends a line too.
func splitLines(data []byte, atEOF bool) (int, []byte, error) {
	if end := bytes.IndexAny(data, "\r\n"); end >= 0 && end+1 < len(data) && data[end] == '\r' && data[end+1] != '\n' {
		return end + 1, data[:end], nil
	}
	return bufio.ScanLines(data, atEOF)
}

func (s *scan) addLine(text []byte, number int) error {
	var head evictionLine
	if err := json.Unmarshal(text, &head); err != nil {
		return fmt.Errorf("it is not a line of an export: %w", err)
	}
	if head.Format == 0 {
		return errors.New(`it is not a line of an export: it has no "format"`)
	}
	if head.Format < Format || head.Format > LatestFormat {
		return fmt.Errorf("it has format %d, and this program reads formats up to %d", head.Format, LatestFormat)
	}
	if len(s.seen) == maxImported || len(s.evictions) == HistoryLength && head.Eviction != nil {
		return fmt.Errorf("a table holds no more than %d records and %d evictions", maxImported, HistoryLength)
	}
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.DisallowUnknownFields()
	if head.Eviction != nil {
		err := cmp.Or(decoder.Decode(&head), head.Eviction.tidy())
		s.evictions = append(s.evictions, *head.Eviction)
		return err
	}

	var l line
	if err := decoder.Decode(&l); err != nil {
		return err
	}
	record, err := l.record()
	if err != nil {
		return err
	}
	if first := s.seen[record.Key]; first > 0 {
		return fmt.Errorf("%s is on line %d too", record.ID(), first)
	}
	s.seen[record.Key] = number
	return s.each(record.Pack())
}
