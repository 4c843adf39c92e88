package unbound

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"

	"github.com/activedns/activedns/internal/convert/source"
)

// option is one "name: value".
type option struct {
	source.Option
	args []string // as many as arity says
}

func (o option) value() string { return o.args[0] }

// clause is "server:", "stub-zone:" or the like, and the options after it.
type clause struct {
	source.Option
	options []option
}

// last returns the option that counts where a name is given twice. Its value is empty if there is none.
func (c clause) last(names ...string) option {
	found := option{c.Option, []string{""}}
	for _, o := range c.options {
		for _, name := range names {
			if o.Name == name {
				found = o
			}
		}
	}
	return found
}

// arity holds the number of values, where it is not one.
var arity = map[string]int{
	"server": 0, "remote-control": 0, "stub-zone": 0, "forward-zone": 0, "auth-zone": 0, "view": 0, "rpz": 0,
	"python": 0, "dynlib": 0, "dnscrypt": 0, "cachedb": 0, "dnstap": 0, "ipset": 0,
	"access-control": 2, "access-control-tag": 2, "access-control-view": 2, "access-control-tag-action": 3, "access-control-tag-data": 3,
	"interface-action": 2, "interface-tag": 2, "interface-view": 2, "interface-tag-action": 3, "interface-tag-data": 3,
	"local-zone": 2, "local-zone-tag": 2, "local-zone-override": 3, "response-ip": 2, "response-ip-data": 2, "response-ip-tag": 2,
	"tcp-connection-limit": 2, "ratelimit-for-domain": 2, "ratelimit-below-domain": 2, "edns-client-string": 2,
	"wait-limit-netblock": 2, "wait-limit-cookie-netblock": 2,
}

// keyword needs no space after it.
var keyword = regexp.MustCompile(`^[a-z][a-z0-9_-]*:`)

type parser struct {
	*source.Files
	clauses []clause
	chroot  string
}

// lexer is one file. A line's end means nothing, but for a comment.
type lexer struct {
	source.Place
	rest string
}

// skip reports whether more than blanks and comments are left.
func (l *lexer) skip() bool {
	for l.rest != "" {
		switch l.rest[0] {
		case '#':
			l.rest = l.rest[strings.IndexByte(l.rest, '\n'):]
			continue
		case '\n':
			l.Line++
		case ' ', '\t', '\x1a':
		default:
			return true
		}
		l.rest = l.rest[1:]
	}
	return false
}

// value keeps backslashes, as Unbound does.
func (l *lexer) value() (string, error) {
	ends, start := " \t\n\"'", 0
	if c := l.rest[0]; c == '"' || c == '\'' {
		ends, start = string(c)+"\n", 1
	}
	end := start
	for ; strings.IndexByte(ends, l.rest[end]) < 0; end++ {
		if l.rest[end] == '\\' && l.rest[end+1] != '\n' {
			end++
		}
	}
	if start == 1 && l.rest[end] == '\n' {
		return "", l.Errorf("a quote is not closed")
	}
	value := l.rest[start:end]
	l.rest = l.rest[end+start:]
	return value, nil
}

func (l *lexer) option() (o option, err error) {
	word := keyword.FindString(l.rest)
	if word == "" {
		return o, l.Errorf(`an option should begin here, as in "name: value"`)
	}
	o.Place, o.Name, l.rest = l.Place, strings.TrimSuffix(word, ":"), l.rest[len(word):]
	want, known := arity[o.Name]
	if !known {
		want = 1
	}
	for l.skip() {
		next := keyword.FindString(l.rest)
		begins := next != "" && strings.IndexByte(" \t\n\"", l.rest[len(next)]) >= 0
		// An option that is newer than this table may have more values.
		if len(o.args) >= want && (known || next != "" || l.Line > o.Line) || begins && l.Line > o.Line {
			break
		}
		value, err := l.value()
		if err != nil {
			return o, err
		}
		o.args = append(o.args, value)
	}
	if len(o.args) < want {
		return o, o.Errorf("%.80s lacks a value", o.Name)
	}
	return o, nil
}

func (p *parser) parse(path, text string) error {
	for l := (lexer{source.Place{File: path, Line: 1}, text + "\n"}); l.skip(); {
		o, err := l.option()
		switch {
		case err != nil:
			return err
		case o.Name == "include" || o.Name == "include-toplevel":
			if err := p.Include(o.Option, p.inChroot(o.value()), p.parse); err != nil {
				return err
			}
			continue
		case o.args == nil:
			p.clauses = append(p.clauses, clause{Option: o.Option})
			continue
		case p.clauses == nil: // a file that is meant to be included
			p.clauses = []clause{{Option: source.Option{Place: o.Place, Name: "server"}}}
		}
		last := &p.clauses[len(p.clauses)-1]
		last.options = append(last.options, o)
		switch o.Name {
		case "chroot":
			p.chroot = o.value()
		case "directory": // Unbound goes there at once, and stays where it is if it cannot
			if dir := p.inChroot(o.value()); isThere(p.Path(dir)) {
				p.Dir = p.Path(dir)
			}
		}
	}
	return nil
}

// inChroot returns the path that Unbound opens. One may be written from inside the
// chroot or from outside.
func (p *parser) inChroot(path string) string {
	if inside := filepath.Join(p.chroot, path); p.chroot != "" && filepath.IsAbs(path) && isThere(p.Path(inside)) {
		return inside
	}
	return path
}

func isThere(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}
