package formats

import (
	"bytes"
	"math"

	"github.com/activedns/activedns/internal/dnsname"
	"github.com/activedns/activedns/urlselector/internal/input"
)

type listReading struct {
	*reading
	*layout
	start, place uint64 // the place before this list's first, and the last row's
	cells        [][]byte
	spelled      []byte
}

func (r *reading) readList(l *layout, block []byte, text *input.Text) {
	// With a column of query types, the rows are queries: a log, exported as a table.
	r.list, r.counted, r.formats = l.qtype < 0, l.count >= 0 || l.qtype >= 0, []string{"list"}
	if !r.list {
		r.formats = []string{"table of queries"}
	}
	if l.note != "" {
		r.notes = append(r.notes, l.note)
	}
	start := uint64(r.counts.LastPlace())
	list := listReading{reading: r, layout: l, start: start, place: start}
	for buffer := make([]byte, input.BlockSize); len(block) > 0; block = text.Next(buffer) {
		for len(block) > 0 {
			var line []byte
			line, block = input.CutLine(block)
			r.lines++
			if line == nil {
				r.flaws.note(longLine, r.lines)
			} else if r.lines > l.skip && !isComment(line, l.separator) {
				list.row(line)
			}
		}
	}
}

func (l *listReading) row(line []byte) {
	l.cells = splitRow(l.cells[:0], line, l.separator)
	if len(l.cells) == 0 {
		return
	}
	if l.qtype >= 0 && l.qtype < len(l.cells) && !l.typed && !isAddressType(l.cells[l.qtype]) {
		return
	}
	name, guessed, ok := appendName(l.spelled[:0], cell(l.cells, l.name))
	l.spelled = name
	if !ok || bytes.IndexByte(name, '.') < 0 && !isBareName(l.cells, l.name) || l.separator == blanks && len(l.cells) > maxWords {
		// A header comes again where files were joined.
		if roleOf(cell(l.cells, l.name), false) != nameRole {
			l.flaws.note(unreadableLine, l.lines)
		}
		return
	}
	if guessed {
		l.flaws.note(guessedEncoding, l.lines)
	}
	count := uint64(1)
	if l.count >= 0 {
		count, ok = parseNumber(cell(l.cells, l.count))
		if !ok {
			count = 0
			l.flaws.note(noCount, l.lines)
		}
	}
	qtype := cell(l.cells, max(l.qtype, l.untitledType))
	if l.typed && len(qtype) > 0 && len(qtype) <= len("query-65535") && len(name) < dnsname.MaxText-len(TypeMark+"65535") {
		name = appendType(name, qtype)
	}
	l.counts.Add(name, count, l.nextPlace())
}

// nextPlace follows the rank column if there is one. A row without a rank
// stays behind the row above it.
func (l *listReading) nextPlace() uint32 {
	if !l.list {
		return 0
	}
	if l.rank < 0 {
		l.place++
	} else if rank, ok := parseNumber(cell(l.cells, l.rank)); ok {
		l.place = l.start + 1 + rank
	}
	return uint32(min(max(l.place, l.start+1), math.MaxUint32))
}
