package formats

import (
	"bytes"
	"math"
	"net/url"
	"regexp"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"

	"github.com/activedns/activedns/urlselector/internal/hostname"
)

// blanks as a separator stands for any run of spaces and tabs.
const blanks = ' '

// hashCell matches a first cell that only looks like a comment: a rank such
// as #1, or a spreadsheet's error such as #N/A or #REF!.
var hashCell = regexp.MustCompile(`^#(?:\d+[.:]?[,;|\t ]|(?:[\p{Lu}/0.¡]+[!?]|N/[AD]|NV)[,;|\t])`)

// isComment knows the comment marks of the files that lists are cut from.
func isComment(line []byte, separator byte) bool {
	line = bytes.TrimLeft(line, " \t")
	if hasPrefix(line, "#") {
		return !hashCell.Match(line)
	}
	return hasPrefix(line, "//") || hasPrefix(line, "!") || hasPrefix(line, ";") && separator != ';'
}

// splitRow appends a row's cells, without their quotes, blanks and any final
// comment. It returns none for a row of empty cells. encoding/csv would let
// one stray quote swallow the lines after it.
func splitRow(cells [][]byte, line []byte, separator byte) [][]byte {
	empty := true
	for more := true; more; {
		line = bytes.TrimLeft(line, " ")
		if separator == blanks {
			line = bytes.TrimLeft(line, " \t")
			if hasPrefix(line, "#") && !empty {
				break
			}
		}
		from := 0
		if hasPrefix(line, `"`) {
			from = closingQuote(line)
		}
		end := from
		for end < len(line) && line[end] != separator && (separator != blanks || line[end] != '\t') {
			end++
		}
		more = end < len(line)
		if comment := commentAt(line[from:min(end+2, len(line))]); comment >= 0 {
			end, more = min(end, from+comment), false
		}
		c := trimCell(line[:end])
		cells, empty = append(cells, c), empty && len(c) == 0
		line = line[min(end+1, len(line)):]
	}
	if empty {
		return cells[:0]
	}
	return cells
}

// closingQuote returns zero if the quote that opens text is never closed.
func closingQuote(text []byte) int {
	for i := 1; i < len(text); i++ {
		if hasPrefix(text[i:], `""`) {
			i++
		} else if text[i] == '"' {
			return i
		}
	}
	return 0
}

// commentAt returns where " #" starts, or -1.
func commentAt(text []byte) int {
	if i := bytes.IndexByte(text, '#'); i > 0 && (text[i-1] == ' ' || text[i-1] == '\t') {
		return i
	}
	return -1
}

func trimCell(c []byte) []byte {
	if n := len(c); n > 0 && isPlain(c[0]) && isPlain(c[n-1]) {
		return c
	}
	c = bytes.TrimPrefix(bytes.TrimSpace(c), []byte("=")) // ="text" keeps Excel from converting it
	return bytes.TrimFunc(c, func(r rune) bool {
		return unicode.IsSpace(r) || strings.ContainsRune("\"'“”‘’\u200b\ufeff", r)
	})
}

func isPlain(c byte) bool { return isDigit(c) || 'a' <= c && c <= 'z' }

// appendName appends the host name that a cell holds, bare or in a URL.
// guessed is set if the cell had to be read as Windows-1252.
func appendName(dst, c []byte) (name []byte, guessed, ok bool) {
	name, ok = hostname.Append(dst, c)
	if !ok {
		c, guessed = asUTF8(c)
		if !guessed && !bytes.ContainsAny(c, ":/") {
			return dst, false, false
		}
		name, ok = hostname.Append(dst, hostOf(c))
	}
	if !ok {
		return dst, false, false
	}
	// No top-level domain starts with a digit: this is an address, a date or a number.
	if last := name[len(dst)+bytes.LastIndexByte(name[len(dst):], '.')+1:]; isDigit(last[0]) {
		return dst, false, false
	}
	return name, guessed, true
}

// asUTF8 reads a cell that is not UTF-8 as Excel saves it in the West. Mostly
// high bytes mean another script, and are left to fail.
func asUTF8(c []byte) (_ []byte, changed bool) {
	if utf8.Valid(c) {
		return c, false
	}
	run := 0
	for _, b := range c {
		run++
		if b < utf8.RuneSelf {
			run = 0
		}
		if run > 2 {
			return c, false
		}
	}
	decoded, err := charmap.Windows1252.NewDecoder().Bytes(c)
	return decoded, err == nil
}

// hostOf takes a URL, with or without its scheme.
func hostOf(c []byte) []byte {
	if bytes.ContainsAny(c, " \t") {
		return nil
	}
	address := string(c)
	start := 0
	if i := strings.Index(address, "://"); i >= 0 {
		start = i + len("://")
	}
	// The path is no concern of ours, however badly it is escaped.
	if end := strings.IndexAny(address[start:], "/?#"); end >= 0 {
		address = address[:start+end]
	}
	if start == 0 {
		address = "//" + address
	}
	u, err := url.Parse(address)
	if err != nil || start == 0 && u.User != nil {
		return nil
	}
	return []byte(u.Hostname())
}

var (
	// Counts are whole, so a mark before three digits can only group them.
	grouped = regexp.MustCompile(`^([1-9]\d{0,2}(?:[,.'’ _\x{a0}\x{202f}\x{2009}]\d{2,3})*?[,.'’ _\x{a0}\x{202f}\x{2009}]\d{3})(?:[.,]00?)?$`)
	decimal = regexp.MustCompile(`^\d+(?:[.,]\d+)?(?:[eE]\+?\d\d?)?$`)
)

// maxCount is above any real count, and far below where sums overflow.
const maxCount = 1 << 48

// parseNumber reads a whole number as spreadsheets and people write it:
// 24000, 24,000, 24.000, 24 000, 24000.00, 2.4E+04, or a rank such as #1 or "1.".
func parseNumber(c []byte) (uint64, bool) {
	if len(c) == 0 || len(c) > 32 {
		return 0, false
	}
	var n uint64
	plain := len(c) < 15
	for _, digit := range c {
		n, plain = n*10+uint64(digit-'0'), plain && isDigit(digit)
	}
	if plain {
		return n, true
	}
	c, _ = asUTF8(c)
	text := strings.TrimRight(strings.TrimLeft(string(c), "#+"), ".):")
	if m := grouped.FindStringSubmatch(text); m != nil {
		text = strings.Join(strings.FieldsFunc(m[1], func(r rune) bool { return r < '0' || r > '9' }), "")
	} else if !decimal.MatchString(text) {
		return 0, false
	}
	f, err := strconv.ParseFloat(strings.Replace(text, ",", ".", 1), 64)
	return uint64(min(f, maxCount)), err == nil && f == math.Trunc(f) && f <= maxCount
}
