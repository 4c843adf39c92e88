package formats

import (
	"bytes"
	"fmt"
	"slices"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/urlselector/internal/input"
)

const (
	// sampleRows are looked at to find a list's columns.
	sampleRows = 500
	// maxColumns bounds that search.
	maxColumns = 64
	// maxTitleRows may stand above the data without being reported.
	maxTitleRows = 10
	// maxWords in a row of a list that only blanks separate. More is prose or a log.
	maxWords = 5
)

// layout is how a list is laid out. A column that is absent is -1.
type layout struct {
	separator                byte
	name, rank, count, qtype int
	// untitledType is one that follows the name with no title, as in a file for dnsperf.
	// Such rows are still a list.
	untitledType int
	skip         int64 // lines of titles and header
	note         string
}

// sample is a list's first rows, split at one separator.
type sample struct {
	separator byte
	rows      []row
	comments  []row
	names     [maxColumns]int // how many rows have a dotted name in each column
}

type row struct {
	line  int64
	text  []byte
	cells [][]byte
}

// detectList finds the separator under which most rows have a name in one
// column. It returns nil if the file is no list.
func detectList(head []byte) (*layout, error) {
	var best *sample
	for _, separator := range []byte{'\t', ';', ',', '|', blanks} {
		if s := newSample(head, separator); best == nil || s.score() > best.score() {
			best = s
		}
	}
	most := slices.Max(best.names[:])
	const titleRows = 3 // are not held against a short list
	if most == 0 || 2*most < len(best.rows)-titleRows {
		return nil, nil
	}
	return best.layout(most)
}

func newSample(head []byte, separator byte) *sample {
	s := &sample{separator: separator}
	for number := int64(1); len(head) > 0 && len(s.rows) < sampleRows; number++ {
		var line []byte
		line, head = input.CutLine(head)
		if isComment(line, separator) {
			if len(s.rows) <= maxTitleRows {
				s.comments = append(s.comments[max(0, len(s.comments)-maxTitleRows):], row{line: number, text: line})
			}
			continue
		}
		cells := splitRow(nil, line, separator)
		if len(cells) == 0 {
			continue
		}
		s.rows = append(s.rows, row{number, line, slices.Clone(cells[:min(len(cells), maxColumns)])})
		if hasControl(line) || separator == blanks && (len(cells) > maxWords || hasClock(line)) {
			continue
		}
		for column, c := range cells[:min(len(cells), maxColumns)] {
			if dottedName(c) != nil {
				s.names[column]++
			}
		}
	}
	return s
}

func dottedName(c []byte) []byte {
	if name, _, ok := appendName(nil, c); ok && bytes.IndexByte(name, '.') > 0 {
		return name
	}
	return nil
}

// score breaks a tie in favour of a separator that most rows hold, since a
// whole row can pass for one URL.
func (s *sample) score() int {
	split := 0
	for _, r := range s.rows {
		if len(r.cells) > 1 {
			split++
		}
	}
	score := 2 * slices.Max(s.names[:])
	if 2*split > len(s.rows) {
		score++
	}
	return score
}

func (s *sample) layout(most int) (*layout, error) {
	var candidates []int
	for column, n := range s.names {
		if 2*n > most {
			candidates = append(candidates, column)
		}
	}
	header, data := s.cutHeader(slices.Index(s.names[:], most))
	l := &layout{separator: s.separator, rank: -1, count: -1, qtype: -1, untitledType: -1}
	if len(s.rows)-len(data) <= maxTitleRows {
		l.skip = data[0].line - 1
	}
	var err error
	l.name, err = chooseNameColumn(candidates, header, data)
	if err != nil {
		return nil, err
	}
	data = slices.DeleteFunc(data, func(r row) bool { return rowName(r.cells, l.name) == nil })
	if len(data) == 0 {
		return nil, nil
	}
	l.chooseNumbers(header, data)
	for column := range header {
		if roleOf(header[column], false) == typeRole && mostly(data, func(r row) bool { return isType(cell(r.cells, column)) }) {
			l.qtype = column
		}
	}
	if header == nil && mostly(data, func(r row) bool { return isType(cell(r.cells, l.name+1)) }) {
		l.untitledType = l.name + 1
	}
	if l.qtype >= 0 && titled(header, []int{l.count}, countRole) < 0 {
		l.count, l.note = -1, ""
	}
	return l, nil
}

func isType(c []byte) bool {
	return dns.StringToType[string(c)] != 0 || isAddressType(c)
}

// rowName returns the name in a row's column. A single label, such as "wpad",
// counts only beside a number and if it does not read like a title or a total.
func rowName(cells [][]byte, column int) []byte {
	name, _, ok := appendName(nil, cell(cells, column))
	if !ok || bytes.IndexByte(name, '.') < 0 && !isBareName(cells, column) {
		return nil
	}
	return name
}

func isBareName(cells [][]byte, column int) bool {
	c := bytes.TrimSuffix(cells[column], []byte{'.'})
	oneCase := bytes.Equal(c, bytes.ToLower(c)) || bytes.Equal(c, bytes.ToUpper(c))
	r := roleOf(c, false)
	return oneCase && !bytes.ContainsFunc(c, func(r rune) bool { return r > '~' || r == ':' }) && r != totalRole && r != countRole &&
		slices.ContainsFunc(cells, func(c []byte) bool { _, ok := parseNumber(c); return ok })
}

// cutHeader returns the row of titles, if there is one, and the rows from the
// first name on. A title that holds a name is told from data by a header below it.
func (s *sample) cutHeader(column int) (header [][]byte, data []row) {
	first := slices.IndexFunc(s.rows, func(r row) bool { return rowName(r.cells, column) != nil })
	isHeader := func(r row) bool {
		return roleOf(cell(r.cells, column), false) == nameRole && rowName(r.cells, column) == nil
	}
	if first+2 < len(s.rows) && isHeader(s.rows[first+1]) && !slices.ContainsFunc(s.rows[:first], isHeader) {
		first += 2
	}
	data = s.rows[first:]
	if first > 0 {
		header = s.rows[first-1].cells
	}
	// A header can look like a comment: "#,Domain,Queries" or "# rank domain".
	for _, c := range s.comments {
		for _, text := range [][]byte{c.text, bytes.TrimLeft(c.text, "# ")} {
			cells := splitRow(nil, text, s.separator)
			if c.line < data[0].line && len(cells) == len(data[0].cells) && roleOf(cell(cells, column), false) == nameRole {
				header = cells
			}
		}
	}
	if s.separator == blanks && len(header) != len(data[0].cells) {
		header = nil // a title, or titles of several words
	}
	return header, data
}

// titled returns the first of the columns whose title has the role, or -1.
func titled(header [][]byte, columns []int, want role) int {
	for _, loose := range []bool{false, true} {
		for _, column := range columns {
			if roleOf(cell(header, column), loose) == want {
				return column
			}
		}
	}
	return -1
}

func chooseNameColumn(candidates []int, header [][]byte, data []row) (int, error) {
	named := slices.DeleteFunc(slices.Clone(candidates), func(column int) bool {
		return roleOf(cell(header, column), false) != nameRole
	})
	if len(named) > 0 {
		candidates = named
	}
	first := candidates[0]
	for _, other := range candidates[1:] {
		same := func(r row) bool {
			return bytes.Equal(dottedName(cell(r.cells, first)), dottedName(cell(r.cells, other)))
		}
		if !mostly(data, same) {
			return 0, fmt.Errorf(`ambiguous: columns %d and %d both hold names (line %d); give the title "domain" to just one, or remove the other`,
				first+1, other+1, data[0].line)
		}
	}
	return first, nil
}

func mostly(rows []row, is func(row) bool) bool {
	n := 0
	for _, r := range rows {
		if is(r) {
			n++
		}
	}
	return 2*n > len(rows)
}

// chooseNumbers finds the rank and the count, by title or else by value.
func (l *layout) chooseNumbers(header [][]byte, data []row) {
	var columns []int
	var values [maxColumns][]uint64
	for column := range maxColumns {
		for _, r := range data {
			if n, ok := parseNumber(cell(r.cells, column)); ok {
				values[column] = append(values[column], n)
			}
		}
		if 2*len(values[column]) > len(data) {
			columns = append(columns, column)
		}
	}
	l.rank, l.count = titled(header, columns, rankRole), titled(header, columns, countRole)
	// Values decide only for the columns whose titles say nothing.
	columns = slices.DeleteFunc(columns, func(column int) bool { return roleOf(cell(header, column), true) > nameRole })
	if i := slices.IndexFunc(columns, func(column int) bool { return l.looksLikeRank(column, values[column], data[0].text) }); i >= 0 && l.rank < 0 {
		l.rank = columns[i]
		columns = slices.Delete(columns, i, i+1)
	}
	if l.count >= 0 || len(columns) == 0 {
		return
	}
	// In a header that we can read, a title that we cannot may name any measure of a site.
	understood := roleOf(cell(header, l.name), true) == nameRole && len(cell(header, columns[0])) > 0
	if len(columns) > 1 && !understood {
		columns = slices.DeleteFunc(columns, func(column int) bool { return !falls(values[column]) })
	}
	switch {
	case len(columns) != 1:
		l.note = `several columns could be query counts, so none was read; give the title "count" to the right one`
	case understood && l.rank >= 0 && !looksLikeCount(values[columns[0]]):
		l.note = fmt.Sprintf(`column %d may hold scores, so it was not read; if it holds query counts, give it the title "count"`, columns[0]+1)
	default:
		l.count = columns[0]
	}
}

// looksLikeCount is for a column beside a rank. Counts would fall with it, and scores seldom pass 100.
func looksLikeCount(values []uint64) bool { return falls(values) && values[0] > 100 }

func (l *layout) looksLikeRank(column int, values []uint64, firstRow []byte) bool {
	// uniq -c right-aligns its counts in seven places (four on BSD) before one space.
	if indent := len(firstRow) - len(bytes.TrimLeft(firstRow, " ")); l.separator == blanks && column == 0 && indent > 0 {
		if count, _ := word(firstRow[indent:]); (indent+len(count) == 7 || indent+len(count) == 4) && isDigit(count[len(count)-1]) {
			return false
		}
	}
	rising, steady := true, true
	for i := 1; i < len(values); i++ {
		rising = rising && values[i] > values[i-1]
		steady = steady && values[i] == values[i-1]+1
	}
	if column > l.name {
		return steady && len(values) > 2 && values[0] <= 1
	}
	if l.separator == blanks {
		return steady && values[0] <= 1 || steady && len(values) > 2
	}
	// A list sorted by something else still has each rank once.
	sorted := slices.Compact(slices.Sorted(slices.Values(values)))
	shuffled := len(sorted) == len(values) && sorted[0] == 1 && sorted[len(sorted)-1] == uint64(len(sorted)) && !falls(values)
	return rising || shuffled
}

// falls reports whether values go down and never up, as counts in a ranking do.
func falls(values []uint64) bool {
	for i := 1; i < len(values); i++ {
		if values[i] > values[i-1] {
			return false
		}
	}
	return values[0] > values[len(values)-1]
}
