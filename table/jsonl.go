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

// maxLine is several times the longest record.
const maxLine = 1 << 20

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
			if err := encoder.Encode(line{Format: Format, recordLine: lineOf(record)}); err != nil {
				return err
			}
		}
	}
	for _, eviction := range t.History() {
		if err := encoder.Encode(evictionLine{Format: Format, Eviction: &eviction}); err != nil {
			return err
		}
	}
	return buffered.Flush()
}

// ReadExport reads what Export wrote, however an editor or a shell has saved it
// since. It returns all of it, or an error with the first bad line.
func ReadExport(r io.Reader) (Batch, error) {
	var batch Batch
	lines := bufio.NewScanner(transform.NewReader(r, unicode.BOMOverride(encoding.Nop.NewDecoder())))
	lines.Buffer(nil, maxLine)
	seen := map[Key]int{}
	number := 0
	for lines.Scan() {
		number++
		if text := bytes.TrimSpace(lines.Bytes()); len(text) > 0 {
			if err := batch.addLine(text, number, seen); err != nil {
				return Batch{}, fmt.Errorf("line %d: %w", number, err)
			}
		}
	}
	switch err := lines.Err(); {
	case errors.Is(err, bufio.ErrTooLong):
		return Batch{}, fmt.Errorf("line %d: it is longer than any record", number+1)
	case err != nil:
		return Batch{}, err
	case len(batch.Entries)+len(batch.Evictions) == 0:
		return Batch{}, errors.New("it holds no records")
	}
	return batch, nil
}

func (b *Batch) addLine(text []byte, number int, seen map[Key]int) error {
	var head evictionLine
	if err := json.Unmarshal(text, &head); err != nil {
		return fmt.Errorf("it is not a line of an export: %w", err)
	}
	if head.Format != Format {
		return fmt.Errorf("it has format %d, and this program reads format %d", head.Format, Format)
	}
	if head.Eviction != nil {
		b.Evictions = append(b.Evictions, *head.Eviction)
		return head.Eviction.check()
	}

	var l line
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(&l); err != nil {
		return err
	}
	record, err := l.record()
	if err != nil {
		return err
	}
	if first := seen[record.Key]; first > 0 {
		return fmt.Errorf("%s is on line %d too", record.ID(), first)
	}
	seen[record.Key] = number
	b.Entries = append(b.Entries, record.Pack())
	return nil
}
