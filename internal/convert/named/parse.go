package named

import (
	"os"
	"slices"
	"strings"

	"github.com/activedns/activedns/internal/convert/source"
)

// maxNesting is far above the depth of any real braces.
const maxNesting = 64

// statement is words and braces up to a semicolon. Its name is its first word, in lower case.
type statement struct {
	source.Option
	words  []string // with "{" where each block stands
	blocks []block
}

// block is the statements in one pair of braces, or of a file.
type block []*statement

// The methods of a statement take nil for one that is not there.

func (s *statement) word(i int) string {
	if s == nil || i >= len(s.words) {
		return ""
	}
	return s.words[i]
}

func (s *statement) value() string { return s.word(1) }

func (s *statement) is(values ...string) bool {
	return slices.Contains(values, strings.ToLower(s.value()))
}

func (s *statement) off() bool { return s.is("no", "false", "0") }

// after returns the word that follows a keyword, or "".
func (s *statement) after(keyword string) string {
	for i := 1; s.word(i) != ""; i++ {
		if strings.EqualFold(s.words[i], keyword) {
			return s.word(i + 1)
		}
	}
	return ""
}

func (s *statement) body() block {
	if s == nil || s.blocks == nil {
		return nil
	}
	return s.blocks[0]
}

func (b block) all(names ...string) (found block) {
	for _, s := range b {
		if slices.Contains(names, s.Name) {
			found = append(found, s)
		}
	}
	return found
}

func (b block) first(names ...string) *statement {
	if i := slices.IndexFunc(b, func(s *statement) bool { return slices.Contains(names, s.Name) }); i >= 0 {
		return b[i]
	}
	return nil
}

// lexer is one file.
type lexer struct {
	*source.Files
	at    source.Place
	rest  string
	depth int
}

func parse(files *source.Files, path, text string, depth int) (block, error) {
	l := lexer{files, source.Place{File: path, Line: 1}, strings.TrimSuffix(text, "\x1a"), depth}
	return l.block(nil)
}

func (l *lexer) advance(n int) string {
	passed := l.rest[:n]
	l.at.Line += strings.Count(passed, "\n")
	l.rest = l.rest[n:]
	return passed
}

func opensComment(text string) bool {
	return text[0] == '#' || strings.HasPrefix(text, "//") || strings.HasPrefix(text, "/*")
}

// skip passes blanks and comments.
func (l *lexer) skip() error {
	for {
		l.advance(len(l.rest) - len(strings.TrimLeft(l.rest, " \t\n")))
		switch {
		case l.rest == "" || !opensComment(l.rest):
			return nil
		case strings.HasPrefix(l.rest, "/*"):
			end := strings.Index(l.rest[2:], "*/")
			if end < 0 {
				return l.at.Errorf("a comment is not closed")
			}
			l.advance(end + len("/**/"))
		default:
			line, _, _ := strings.Cut(l.rest, "\n")
			l.advance(len(line))
		}
	}
}

func (l *lexer) word() (string, error) {
	end := 1
	switch l.rest[0] {
	case '!':
	case '"':
		for ; end < len(l.rest) && l.rest[end] != '"'; end++ {
			if l.rest[end] == '\\' {
				end++
			}
		}
		if end >= len(l.rest) {
			return "", l.at.Errorf("a quote is not closed")
		}
		return strings.ReplaceAll(l.advance(end + 1)[1:end], `\"`, `"`), nil
	default:
		for end < len(l.rest) && strings.IndexByte(" \t\n{};\"!", l.rest[end]) < 0 && !opensComment(l.rest[end:]) {
			end++
		}
	}
	return l.advance(end), nil
}

// block reads up to the brace that closes the one at opened, or else to the file's end.
func (l *lexer) block(opened *source.Place) (b block, err error) {
	for {
		s, err := l.statement()
		switch {
		case err != nil:
			return nil, err
		case s.words != nil:
			b, err = l.add(b, s)
			if err != nil {
				return nil, err
			}
		case l.rest == "" && opened != nil:
			return nil, opened.Errorf("this { is never closed")
		case l.rest == "":
			return b, nil
		case l.rest[0] == '}' && opened == nil:
			return nil, l.at.Errorf("this } closes nothing")
		case l.rest[0] == '}':
			l.advance(1)
			return b, nil
		}
	}
}

// statement has no words at the end of a block.
func (l *lexer) statement() (*statement, error) {
	s := new(statement)
	for {
		if err := l.skip(); err != nil {
			return nil, err
		}
		at, word := l.at, "{"
		var err error
		switch {
		case (l.rest == "" || l.rest[0] == '}') && s.words != nil:
			return nil, s.Errorf("this statement lacks its ;")
		case l.rest == "" || l.rest[0] == '}':
			return s, nil
		case l.rest[0] == ';':
			l.advance(1)
			return s, nil
		case l.rest[0] != '{':
			word, err = l.word()
		case l.depth == maxNesting:
			err = at.Errorf("braces are nested more than %d deep", maxNesting)
		default:
			l.advance(1)
			l.depth++
			var inner block
			inner, err = l.block(&at)
			s.blocks = append(s.blocks, inner)
			l.depth--
		}
		if err != nil {
			return nil, err
		}
		if s.words == nil {
			s.Place, s.Name = at, strings.ToLower(word)
		}
		s.words = append(s.words, word)
	}
}

// add follows an include. BIND changes to its directory as soon as it has read that.
func (l *lexer) add(b block, s *statement) (block, error) {
	switch {
	case s.Name == "include" && len(s.words) == 2:
		err := l.Include(s.Option, s.value(), func(path, text string) error {
			more, err := parse(l.Files, path, text, l.depth)
			b = append(b, more...)
			return err
		})
		return b, err
	case s.Name == "directory":
		if _, err := os.Stat(l.Path(s.value())); err == nil {
			l.Dir = l.Path(s.value())
		}
	}
	return append(b, s), nil
}
