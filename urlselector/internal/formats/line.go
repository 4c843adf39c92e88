package formats

import (
	"bytes"
	"slices"
	"strconv"

	"github.com/miekg/dns"
)

// kind is what a line of a log says.
type kind uint8

const (
	foreign    kind = iota // not a line of this format
	unreadable             // looks like a query, but is damaged
	message                // understood, and no query
	query                  // from a client
	reply                  // to a client; counts only where queries are not logged
	restart                // the logging options may change here
	nameless               // a query whose name the log leaves out
	again                  // syslog's note that the line before came again
)

// event is a line's meaning. A query or reply has a name only if its type is
// A, AAAA or HTTPS, or the parser is typed. The name is as the log spells it.
type event struct {
	name []byte
	kind kind
}

// asked makes the event for a query or reply of the given type.
func (p *parser) asked(k kind, name, qtype []byte) event {
	switch {
	case len(name) == 0 || len(qtype) == 0:
		return event{kind: unreadable}
	case p.typed && string(name) != ".":
		name = appendType(bytes.Clone(name), qtype)
	case !isAddressType(qtype):
		name = nil
	}
	return event{name, k}
}

// TypeMark stands between a name and the number of its type, where ReadQuestions counts it.
const TypeMark = "._type-"

// appendType takes a type's name, or any spelling that ends in its number.
func appendType(name, qtype []byte) []byte {
	name = append(bytes.TrimSuffix(name, []byte(".")), TypeMark...)
	if number, ok := dns.StringToType[string(bytes.ToUpper(qtype))]; ok {
		return strconv.AppendUint(name, uint64(number), 10)
	}
	return append(name, qtype[len(bytes.TrimRight(qtype, "0123456789")):]...)
}

// isAddressType knows the spellings of programs older than the HTTPS type too.
func isAddressType(qtype []byte) bool {
	switch string(qtype) {
	case "A", "AAAA", "HTTPS", "a", "aaaa", "https", "1", "28", "65", "TYPE65", "type=65", "#65", "query-65", "TYPE1", "TYPE28":
		return true
	}
	return false
}

func isClass(word []byte) bool {
	switch string(word) {
	case "IN", "CH", "HS", "ANY", "NONE":
		return true
	}
	return hasPrefix(word, "CLASS")
}

// format is one program's log. Each parser looks for its own landmark in the
// line, so dates and syslog prefixes of any spelling need no parsing.
type format struct {
	name  string
	parse func(*parser, []byte) event
	// ends holds the bytes that a whole query line can end with, where parse
	// does not read that far.
	ends string
}

var logFormats = [...]format{
	{"BIND", (*parser).bind, ")]}"},
	{"Unbound", (*parser).unbound, ""},
	{"dnsmasq", (*parser).dnsmasq, ""},
	{"PowerDNS Recursor", (*parser).powerDNS, ""},
	{"CoreDNS", (*parser).coreDNS, `s"}`},
	{"SmartDNS", (*parser).smartDNS, ""},
	{"Windows DNS", (*parser).windows, ""},
	{"AdGuard Home", (*parser).adGuard, ""},
	{"Zeek", (*parser).zeek, ""},
	{"activedns", (*parser).activeDNS, "}"},
}

// noFormat is the format of a line that no parser claims.
const noFormat = len(logFormats)

// parser reads lines of any format. An event's name lasts until the next line.
type parser struct {
	typed   bool // every type counts, and follows its name
	usual   int  // the format of the last query, which is tried first
	columns zeekColumns
	scratch []byte
	cells   [][]byte
}

// line returns a line's meaning, its format and how many times it stands for.
func (p *parser) line(line []byte) (e event, format int, times uint64) {
	if len(line) > 0 && line[0] == '{' {
		line = unwrapJSON(line)
	}
	line, times = unwrapRepeat(line)
	if len(line) == 0 || line[0] == '#' && !hasPrefix(line, zeekFields) {
		return event{kind: message}, noFormat, 1
	}
	e = logFormats[p.usual].parse(p, line)
	if e.kind > unreadable {
		return e, p.usual, times
	}
	best, format := event{}, noFormat
	for i := range logFormats {
		e = logFormats[i].parse(p, line)
		switch {
		case e.kind > message:
			p.usual = i
			return e, i, times
		case e.kind > best.kind:
			best, format = e, i
		}
	}
	if n, ok := between(line, "last message repeated ", " time"); ok && best.kind == foreign {
		return event{kind: again}, noFormat, repeats(n)
	}
	if best.kind == foreign {
		best.kind = unreadable
		if isOtherMessage(line) {
			best.kind = message
		}
	}
	return best, format, times
}

// unwrapRepeat opens rsyslog's "message repeated 3 times: [ ...]".
func unwrapRepeat(line []byte) ([]byte, uint64) {
	if len(line) == 0 || line[len(line)-1] != ']' {
		return line, 1
	}
	n, ok := between(line, "message repeated ", " times: [")
	if !ok {
		return line, 1
	}
	return bytes.TrimRight(line[:len(line)-1], " "), repeats(n)
}

func repeats(digits []byte) uint64 {
	n, err := strconv.ParseUint(string(digits), 10, 32)
	if err != nil {
		return 1
	}
	return n
}

// isOtherMessage tells the rest of a system log from garbage: it has a time,
// continues the line before, or is one of journalctl's notes.
func isOtherMessage(line []byte) bool {
	if hasControl(line) {
		return false
	}
	if line[0] == ' ' || line[0] == '\t' || hasPrefix(line, "-- ") || hasClock(line[:min(len(line), 64)]) {
		return true
	}
	// Seconds since 1970 or since boot.
	stamp := bytes.TrimLeft(line, "[ ")
	rest := bytes.TrimLeft(stamp, "0123456789.")
	return len(stamp)-len(rest) >= 8 && len(rest) > 1 && (rest[0] == ']' || rest[0] == ' ')
}

// hasControl looks for bytes that text does not hold. Colour codes are text.
func hasControl(line []byte) bool {
	return slices.ContainsFunc(line, func(c byte) bool { return c < ' ' && c != '\t' && c != '\x1b' })
}

// hasClock looks for a time of day, such as 9:59:50.
func hasClock(text []byte) bool {
	for i := 1; i+5 < len(text); i++ {
		if text[i] == ':' && text[i+3] == ':' && isDigit(text[i-1]) && isDigit(text[i+1]) && isDigit(text[i+2]) && isDigit(text[i+4]) && isDigit(text[i+5]) {
			return true
		}
	}
	return false
}

func isDigit(c byte) bool { return '0' <= c && c <= '9' }

func hasPrefix(text []byte, prefix string) bool {
	return len(text) >= len(prefix) && string(text[:len(prefix)]) == prefix
}

func contains(text []byte, landmark string) bool { return bytes.Contains(text, []byte(landmark)) }

// after returns what follows a landmark. It is quickest if the landmark's
// first byte is rare.
func after(text []byte, landmark string) ([]byte, bool) {
	for {
		i := bytes.IndexByte(text, landmark[0])
		if i < 0 {
			return nil, false
		}
		if hasPrefix(text[i:], landmark) {
			return text[i+len(landmark):], true
		}
		text = text[i+1:]
	}
}

func between(text []byte, open, shut string) ([]byte, bool) {
	rest, ok := after(text, open)
	if !ok {
		return nil, false
	}
	if inner, _, ok := bytes.Cut(rest, []byte(shut)); ok {
		return inner, true
	}
	return nil, false
}

// word splits text at its first space.
func word(text []byte) (first, rest []byte) {
	if i := bytes.IndexByte(text, ' '); i >= 0 {
		return text[:i], text[i+1:]
	}
	return text, nil
}
