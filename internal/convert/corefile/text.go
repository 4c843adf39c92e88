package corefile

import (
	"strings"
	"unicode"

	"github.com/activedns/activedns/internal/plaintext"
)

// width is where a list of words goes on in a new line.
const width = 100

// text is lines of a Corefile.
type text struct {
	strings.Builder
	depth int
}

func quote(word string) string {
	if word == "" || strings.ContainsFunc(word, unicode.IsSpace) || strings.ContainsAny(word, `"#`) {
		return `"` + strings.ReplaceAll(word, `"`, `\"`) + `"`
	}
	return word
}

func (t *text) raw(line string) { t.WriteString(strings.Repeat("    ", t.depth) + line + "\n") }

func join(words []string) string {
	quoted := make([]string, len(words))
	for i, word := range words {
		quoted[i] = quote(word)
	}
	return strings.Join(quoted, " ")
}

func (t *text) line(words ...string) { t.raw(join(words)) }

func (t *text) gap() { t.WriteString("\n") }

func (t *text) comment(sentence string) {
	if sentence != "" {
		t.raw("# " + plaintext.Printable(sentence))
	}
}

// block leaves out the braces if body writes nothing.
func (t *text) block(head []string, body func(*text)) {
	inner := text{depth: t.depth + 1}
	body(&inner)
	if inner.Len() == 0 {
		t.line(head...)
		return
	}
	t.raw(join(head) + " {")
	t.WriteString(inner.String())
	t.raw("}")
}

// rows cuts the arguments of an option that may repeat into lines.
func rows(option string, args []string) (lines [][]string) {
	length := width
	for _, arg := range args {
		length += len(arg) + 1
		if length > width {
			lines, length = append(lines, []string{option}), len(option)+len(arg)
		}
		lines[len(lines)-1] = append(lines[len(lines)-1], arg)
	}
	return lines
}

func (t *text) list(option string, args []string) {
	for _, row := range rows(option, args) {
		t.line(row...)
	}
}
