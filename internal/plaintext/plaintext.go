// Package plaintext makes text for people, and keeps a stranger's from acting on
// what shows it.
package plaintext

import (
	"fmt"
	"strings"
	"unicode"

	"golang.org/x/net/idna"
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

// Punctuated reports whether a name holds marks that no host's does, such as the
// quotes and dashes of a word processor. IDNA would encode them without complaint.
func Punctuated(name string) bool {
	name, _ = idna.ToUnicode(name)
	return strings.ContainsFunc(name, func(r rune) bool {
		// RFC 5892 allows the two middle dots.
		return (unicode.IsPunct(r) || r < unicode.MaxASCII && unicode.IsSymbol(r)) && !strings.ContainsRune("-_.·・", r)
	})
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

// Plural puts a number before the form of a phrase that fits it.
func Plural[N int | int64 | uint64](n N, one, many string) string {
	if n == 1 {
		return "1 " + one
	}
	return fmt.Sprintf("%d %s", n, many)
}
