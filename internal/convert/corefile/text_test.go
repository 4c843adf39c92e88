package corefile

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/coredns/caddy/caddyfile"
)

// tokens reads a text as the server does.
func tokens(t *text) (words []string) {
	for d := caddyfile.NewDispenser("Corefile", strings.NewReader(t.String())); d.Next(); {
		words = append(words, d.Val())
	}
	return words
}

func TestWordsAreReadBackAsTheyWereWritten(t *testing.T) {
	words := []string{"record", "a b", `say "so"`, "#1", "", "a\u00a0b"}
	var out text
	out.comment("one\nimport two")
	out.block([]string{"policy"}, func(inner *text) { inner.line(words...) })
	out.block([]string{"recurse"}, func(*text) {})
	if got, want := tokens(&out), slices.Concat([]string{"policy", "{"}, words, []string{"}", "recurse"}); !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestALongListGoesOnInNewLines(t *testing.T) {
	var names []string
	for i := range 50 {
		names = append(names, fmt.Sprint("n", i, ".example"))
	}
	var out text
	out.list("name", names)
	for line := range strings.Lines(out.String()) {
		if len(line) > width+2 || !strings.HasPrefix(line, "name n") {
			t.Errorf("a line is %q", line)
		}
	}
	if got := slices.DeleteFunc(tokens(&out), func(word string) bool { return word == "name" }); !slices.Equal(got, names) {
		t.Errorf("got %q", got)
	}
}
