package smartdns

import (
	"cmp"
	"regexp"
	"slices"
	"strings"

	"github.com/activedns/activedns/internal/convert/source"
)

// line is an option, its values and its flags.
type line struct {
	source.Option
	args  []string
	flags []flag
	group string // the rule group that it stands in
}

// flag is -name, with the value that follows it.
type flag struct{ name, value string }

func (l line) value() string {
	if l.args == nil {
		return ""
	}
	return l.args[0]
}

// take returns the values of a flag, by any of its spellings, and takes it off the line.
func (l *line) take(names ...string) (values []string) {
	l.flags = slices.DeleteFunc(slices.Clone(l.flags), func(f flag) bool {
		if slices.Contains(names, f.name) {
			values = append(values, f.value)
		}
		return slices.Contains(names, f.name)
	})
	return values
}

// one returns the last value of a flag, or "".
func (l *line) one(names ...string) string {
	values := append([]string{""}, l.take(names...)...)
	return values[len(values)-1]
}

var (
	word     = regexp.MustCompile(`"[^"]*"|'[^']*'|\S+`)
	flagName = regexp.MustCompile(`^--?[a-zA-Z]`)
	// blank is the values that begin as a comment does.
	blank = regexp.MustCompile(`^#([46](:.*)?)?$`)
)

// bare holds the flags that take no value, short of those that begin with no- or force-.
var bare = []string{
	"e", "exclude-default-group", "b", "bootstrap-dns", "k", "blacklist-ip", "whitelist-ip", "check-edns", "fallback",
	"subnet-all-query-types", "ddr", "acl", "bogus-nxdomain", "ignore-ip", "delete", "enable-cache",
}

func split(text string) (l line) {
	words := word.FindAllString(text, -1)
	l.Name = words[0]
	awaited := false // the last flag's value
	for _, w := range words[1:] {
		if w[0] == '#' && (!blank.MatchString(w) || !awaited && l.args != nil) {
			break
		}
		isFlag := flagName.MatchString(w)
		w = strings.Trim(w, `"'`)
		switch name, value, joined := strings.Cut(strings.TrimLeft(w, "-"), "="); {
		case isFlag:
			l.flags = append(l.flags, flag{name, value})
			awaited = !joined && !slices.Contains(bare, name) && !strings.HasPrefix(name, "no-") && !strings.HasPrefix(name, "force-")
		case awaited:
			l.flags[len(l.flags)-1].value, awaited = w, false
		default:
			l.args = append(l.args, w)
		}
	}
	return l
}

type parser struct {
	*source.Files
	lines  []line
	groups []string // those that are open, the innermost last
}

func (p *parser) parse(path, text string) error {
	number, open, joined := 0, len(p.groups), ""
	defer func() { p.groups = p.groups[:min(open, len(p.groups))] }()
	for text := range strings.Lines(text) {
		number++
		text = strings.TrimSpace(joined + strings.Trim(text, "\x1a"))
		joined = ""
		if text == "" || text[0] == '#' {
			continue
		}
		if start, goesOn := strings.CutSuffix(text, `\`); goesOn {
			joined = start
			continue
		}
		l := split(text)
		l.Place, l.group = source.Place{File: path, Line: number}, p.groups[len(p.groups)-1]
		if err := p.add(l); err != nil {
			return err
		}
	}
	if strings.TrimSpace(joined) != "" {
		p.Lost(source.Option{Place: source.Place{File: path, Line: number}, Name: split(joined).Name}, `the file ends after its \, so the line is left out`)
	}
	return nil
}

func (p *parser) add(l line) error {
	switch l.Name {
	case "conf-file":
		p.groups = append(p.groups, cmp.Or(l.one("g", "group"), l.group))
		err := p.Include(l.Option, l.value(), p.parse)
		p.groups = p.groups[:max(len(p.groups)-1, 1)]
		return err
	case "group-end":
		p.groups = p.groups[:max(len(p.groups)-1, 1)]
		return nil
	case "group-begin":
		p.groups = append(p.groups, l.value())
	}
	p.lines = append(p.lines, l)
	return nil
}
