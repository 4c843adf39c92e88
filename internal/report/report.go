// Package report shows the result of a measurement, on a terminal or as one
// HTML page that needs no other file. Every string is taken as plain text.
package report

import (
	"bufio"
	"fmt"
	"io"
	"strings"
	"unicode/utf8"

	"github.com/activedns/activedns/internal/plaintext"
)

// Document is a whole report.
type Document struct {
	Title    string
	Notes    []string // sentences on what was measured, and how far to trust it
	Sections []Section
}

// Section is one finding. Any of its parts may be missing.
type Section struct {
	Title string
	Table Table
	Notes []string
	Plots []Plot // on the page only
	// Detail keeps a long section off the terminal.
	Detail bool
}

// Table has rows as long as its header.
type Table struct {
	Header []string
	Rows   [][]string
	// Text is the number of leading columns that hold text. The rest hold
	// figures, and are set flush right.
	Text int
}

// Millis formats a time in milliseconds for a table.
func Millis(ms float64) string { return fmt.Sprintf("%.1f", ms) }

// Percent formats a fraction for a table.
func Percent(share float64) string { return fmt.Sprintf("%.1f%%", 100*share) }

// WriteText writes the report for a terminal.
func (d Document) WriteText(w io.Writer) error {
	out := bufio.NewWriter(w)
	lines := func(texts ...string) {
		for _, text := range texts {
			fmt.Fprintln(out, plaintext.Printable(text))
		}
	}
	lines(d.Title)
	lines(d.Notes...)
	for _, s := range d.Sections {
		if !s.Detail && len(s.Table.Rows)+len(s.Notes) > 0 {
			lines("", s.Title)
			lines(s.Table.lines()...)
			lines(s.Notes...)
		}
	}
	return out.Flush()
}

func (t Table) lines() []string {
	if len(t.Rows) == 0 {
		return nil
	}
	rows := append([][]string{t.Header}, t.Rows...)
	widths := make([]int, len(t.Header))
	for _, row := range rows {
		for i, cell := range row {
			widths[i] = max(widths[i], utf8.RuneCountInString(cell))
		}
	}
	lines := make([]string, len(rows))
	for n, row := range rows {
		var line strings.Builder
		for i, cell := range row {
			width := widths[i]
			if i < t.Text {
				width = -width
			}
			fmt.Fprintf(&line, "  %*s", width, cell)
		}
		lines[n] = strings.TrimRight(line.String(), " ")
	}
	return lines
}
