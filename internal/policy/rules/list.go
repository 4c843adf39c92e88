package rules

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"slices"
	"strings"

	"github.com/activedns/activedns/internal/dnsname"
	"github.com/activedns/activedns/internal/plaintext"
	"github.com/activedns/activedns/internal/textfile"
)

// maxLine is far above any line of a list, even a hosts line with many names.
const maxLine = 1 << 20

// mark is what a list says of a name and all below it. The greater wins.
type mark uint8

const (
	listed    mark = 1 + iota
	excepted       // Adblock's @@||name^
	important      // Adblock's $important, to which exceptions do not apply
)

// hostsOwn is the names that every hosts file gives to its own machine.
var hostsOwn = []string{
	"localhost", "localhost.localdomain", "local", "broadcasthost", "localhost4", "localhost4.localdomain4", "localhost6", "localhost6.localdomain6",
	"ip6-localhost", "ip6-loopback", "ip6-localnet", "ip6-mcastprefix", "ip6-allnodes", "ip6-allrouters", "ip6-allhosts", "0.0.0.0",
}

// Names returns a set that matches some names, and all below them.
func Names(names []string) *Set {
	var l list
	for _, name := range names {
		l.add(name, listed)
	}
	return l.set()
}

func (s *Set) matchListed(name string) (Match, bool) {
	var found mark
	var entry string
	for ; ; name = Parent(name) {
		if m := s.listed.get(name); m > found {
			found, entry = m, name
		}
		if name == "" {
			return Match{Trigger: Name, Entry: entry}, found == listed || found == important
		}
	}
}

// ReadList reads UTF-8 text with bare names, hosts lines, *.name, and the lines of
// Adblock and dnsmasq that stand for a whole domain.
func ReadList(text io.Reader) (*Set, error) {
	var l list
	lines := bufio.NewScanner(text)
	lines.Buffer(make([]byte, 64<<10), maxLine)
	lines.Split(textfile.SplitLines)
	for n := 1; lines.Scan(); n++ {
		line := strings.TrimSpace(strings.TrimPrefix(lines.Text(), "\ufeff")) // files that were joined have marks inside
		switch {
		case strings.IndexByte(line, 0) >= 0:
			return nil, fmt.Errorf("it is not text: line %d holds a zero byte", n)
		case l.names.len+l.unused.Count == 0 && opensPage(line):
			return nil, errors.New("it is a web page or an error message, not a list")
		case !l.read(line):
			l.unused.note(fmt.Sprintf("line %d: ", n), line)
		case l.names.len > MaxNames:
			return nil, errTooMany
		}
	}
	if errors.Is(lines.Err(), bufio.ErrTooLong) {
		return nil, fmt.Errorf("it has a line of more than %d bytes", maxLine)
	}
	return l.set(), lines.Err()
}

func opensPage(line string) bool { return strings.HasPrefix(line, "<") || strings.HasPrefix(line, "{") }

type list struct {
	names  draft[mark]
	unused Unused
}

func (l *list) set() *Set { return &Set{Size: l.names.len, Unused: l.unused, listed: l.names.table} }

func (l *list) add(name string, m mark) {
	l.names.change(name, func(old mark) mark { return max(old, m) })
}

// read reports false for a line that says something other than what a list can.
func (l *list) read(line string) bool {
	if line == "" || strings.IndexByte("#!;[\x1a", line[0]) >= 0 || strings.HasPrefix(line, "//") {
		return true
	}
	if i := strings.IndexAny(line, "#;"); i >= 0 {
		// In Adblock, example.com##.banner hides a part of that site's pages.
		if rest := line[i+1:]; line[i] == '#' && line[i-1] > ' ' && strings.IndexAny(rest, "#@?$%") == 0 {
			return false
		}
		line = line[:i]
	}
	words := strings.Fields(line)
	if i := slices.IndexFunc(words, func(word string) bool { return word == "!" || word == "//" }); i > 0 {
		words = words[:i]
	}
	if len(words) == 1 {
		return l.readWord(words[0])
	}
	if _, err := netip.ParseAddr(words[0]); err != nil {
		return false
	}
	whole := true
	for _, name := range words[1:] {
		if !slices.Contains(hostsOwn, dnsname.Plain(name)) {
			whole = l.readWord(name) && whole
		}
	}
	return whole
}

func (l *list) readWord(word string) bool {
	m, text := listed, strings.Trim(word, `",`) // as a spreadsheet may save it
	switch {
	case strings.HasPrefix(text, "||"), strings.HasPrefix(text, "@@||"):
		m, text = adblock(text)
	case strings.HasPrefix(text, "*."), strings.HasPrefix(text, "."):
		_, text, _ = strings.Cut(text, ".")
	case strings.Contains(text, "=/"):
		text = dnsmasq(text)
	case !strings.ContainsAny(strings.TrimSuffix(text, "."), ".。"):
		// A lone word is more often a title, or what is left of a line, than a top-level domain.
		return slices.Contains(hostsOwn, text)
	}
	name, ok := hostName(text)
	if ok {
		l.add(name, m)
	}
	return ok
}

// adblock returns no name for a rule that holds only for some paths, pages or clients.
func adblock(rule string) (m mark, name string) {
	rule, exception := strings.CutPrefix(rule, "@@")
	rule, options, _ := strings.Cut(rule[len("||"):], "$")
	name, anchored := strings.CutSuffix(strings.TrimSuffix(rule, "|"), "^")
	options = strings.ToLower(options)
	switch {
	case !anchored || options != "" && options != "important" && options != "all":
		return 0, ""
	case exception:
		return excepted, name
	case options == "important":
		return important, name
	}
	return listed, strings.TrimPrefix(name, "*.")
}

// dnsmasq returns no name for a line that sends a domain to a server.
func dnsmasq(line string) string {
	option, rest, _ := strings.Cut(line, "=/")
	name, to, _ := strings.Cut(rest, "/")
	if option == "address" && !strings.Contains(to, "/") || to == "" && (option == "local" || option == "server") {
		return name
	}
	return ""
}

// hostName returns a name as clients ask for it.
func hostName(text string) (name string, ok bool) {
	name = dnsname.Plain(text)
	if !isHostName(name) {
		var err error
		name, err = dnsname.ASCII(text)
		name = dnsname.Plain(name)
		if err != nil || !isHostName(name) || plaintext.Punctuated(name) {
			return "", false
		}
	}
	return name, true
}

// isHostName refuses an IPv4 address too, since no top-level domain is a number.
func isHostName(name string) bool {
	label, numeric := 0, true
	for _, c := range []byte(name) {
		switch {
		case c == '.' && label > 0:
			label, numeric = -1, true
		case 'a' <= c && c <= 'z', c == '-', c == '_':
			numeric = false
		case c < '0' || c > '9':
			return false
		}
		label++
		if label > dnsname.MaxLabel {
			return false
		}
	}
	return !numeric && len(name) <= dnsname.MaxText
}
