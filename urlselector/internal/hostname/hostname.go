// Package hostname brings names into one spelling: ASCII, lower case, with no
// final dot.
package hostname

import (
	"bytes"
	"unicode/utf8"

	"golang.org/x/net/idna"
)

// The limits of RFC 1035, section 2.3.4, in text form.
const (
	maxName  = 253
	maxLabel = 63
)

// lower maps each byte that a name may hold to its lower case, and others to
// zero. Underscores are common in real host names.
var lower = func() (table [256]byte) {
	for _, c := range []byte("abcdefghijklmnopqrstuvwxyz0123456789-_.") {
		table[c] = c
	}
	for c := byte('A'); c <= 'Z'; c++ {
		table[c] = c - 'A' + 'a'
	}
	return table
}()

// international maps names as browsers do (UTS 46), underscores allowed.
var international = idna.New(idna.MapForLookup(), idna.StrictDomainName(false), idna.CheckHyphens(false), idna.BidiRule())

// Append appends the one spelling of name to dst. If name is no host name, it
// returns dst unchanged and false. What it appends is safe in a terminal and,
// since it cannot start with a hyphen, in a spreadsheet.
func Append(dst, name []byte) ([]byte, bool) {
	if out, ok := appendASCII(dst, name); ok {
		return out, true
	}
	// Four bytes for each character bound the work that Punycode is given.
	if len(name) > 4*maxName || !utf8.Valid(name) || utf8.RuneCount(name) == len(name) {
		return dst, false
	}
	ascii, err := international.ToASCII(string(name))
	if err != nil {
		return dst, false
	}
	return appendASCII(dst, []byte(ascii))
}

func appendASCII(dst, name []byte) ([]byte, bool) {
	if n := len(name); n > 0 && name[n-1] == '.' {
		name = name[:n-1]
	}
	if len(name) == 0 || len(name) > maxName || name[0] == '-' || name[0] == '.' || name[len(name)-1] == '.' {
		return dst, false
	}
	all := append(dst, name...) //nolint:gocritic // dst must stay as it is, for a failure
	out := all[len(dst):]
	var previous byte
	for i, c := range out {
		c = lower[c]
		// Not branching on each dot keeps this loop predictable.
		if c == 0 || (c^'.')|(previous^'.') == 0 {
			return dst, false
		}
		out[i], previous = c, c
	}
	if len(out) > maxLabel {
		for label := range bytes.SplitSeq(out, []byte{'.'}) {
			if len(label) > maxLabel {
				return dst, false
			}
		}
	}
	return all, true
}
