// Package plaintext keeps a stranger's text from acting on what shows it.
package plaintext

import (
	"strings"
	"unicode"
)

// Printable makes text fit for a log or a terminal.
func Printable(text string) string {
	return strings.Map(func(r rune) rune {
		if !unicode.IsPrint(r) {
			return unicode.ReplacementChar
		}
		return r
	}, text)
}

// Cell keeps a spreadsheet from taking text for a formula. One that splits
// cells at semicolons would find a formula after those too.
func Cell(text string) string {
	parts := strings.Split(Printable(text), ";")
	for i, part := range parts {
		if strings.IndexAny(strings.TrimLeft(part, ` "`), "=+-@") == 0 {
			parts[i] = "'" + part
		}
	}
	return strings.Join(parts, ";")
}
