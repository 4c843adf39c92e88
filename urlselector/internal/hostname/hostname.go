// Package hostname brings names into one spelling: ASCII, lower case, with no
// final dot.
package hostname

import (
	"bytes"
	"encoding/binary"
	"slices"
	"unicode/utf8"

	"golang.org/x/net/idna"

	"github.com/activedns/activedns/internal/dnsname"
)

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
	if len(name) > 4*dnsname.MaxText || !utf8.Valid(name) || utf8.RuneCount(name) == len(name) {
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
	if len(name) == 0 || len(name) > dnsname.MaxText || name[0] == '-' || name[0] == '.' || name[len(name)-1] == '.' {
		return dst, false
	}
	if len(name) < wordSize {
		padded := [wordSize]byte{'a', 'a', 'a', 'a', 'a', 'a', 'a', 'a'}
		copy(padded[:], name)
		word, faults := lower(binary.LittleEndian.Uint64(padded[:]))
		if faults != 0 {
			return dst, false
		}
		return binary.LittleEndian.AppendUint64(dst, word)[:len(dst)+len(name)], true
	}
	all := slices.Grow(dst, len(name))[:len(dst)+len(name)]
	out := all[len(dst):]
	// Words overlap by a byte or more, so two dots in a row always share one.
	for i, last := 0, len(name)-wordSize; ; i = min(i+wordSize-1, last) {
		word, faults := lower(binary.LittleEndian.Uint64(name[i:]))
		if faults != 0 {
			return dst, false
		}
		binary.LittleEndian.PutUint64(out[i:], word)
		if i == last {
			break
		}
	}
	if len(out) > dnsname.MaxLabel {
		for label := range bytes.SplitSeq(out, []byte{'.'}) {
			if len(label) > dnsname.MaxLabel {
				return dst, false
			}
		}
	}
	return all, true
}

// Names are checked a word at a time: byte by byte, this was the largest cost
// of reading a log.
const (
	wordSize = 8
	ones     = 0x0101010101010101
	highs    = 0x80 * ones
)

// lower puts eight bytes in lower case. faults is not zero if they hold two
// dots in a row, or anything but letters, digits, hyphens, dots and the
// underscores that are common in real host names.
func lower(word uint64) (lowered, faults uint64) {
	word |= within(word, 'A', 'Z') >> 2
	allowed := within(word, 'a', 'z') | within(word, '0', '9') | within(word, '-', '.') | within(word, '_', '_')
	dots := within(word, '.', '.')
	return word, word&highs | (allowed ^ highs) | dots&(dots<<8)
}

// within sets the high bit of each byte from low to high. All must be ASCII.
func within(word, low, high uint64) uint64 {
	return (word + (0x80-low)*ones) &^ (word + (0x7f-high)*ones) & highs
}
