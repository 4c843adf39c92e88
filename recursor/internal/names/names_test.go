package names

import (
	"strings"
	"testing"
)

func TestSortKeyGivesCanonicalOrder(t *testing.T) {
	ordered := []string{".", "b.", `\000.b.`, "*.b.", "a.b.", "z.a.b.", `a\000.b.`, `a\001.b.`, `a\.a.b.`, "aa.b.", `\200.b.`, `b\000.`, "c."}
	for i := range len(ordered) - 1 {
		if SortKey(ordered[i]) >= SortKey(ordered[i+1]) {
			t.Errorf("%s does not sort before %s", ordered[i], ordered[i+1])
		}
	}
}

func TestWithinRespectsLabels(t *testing.T) {
	for name, want := range map[string]bool{"b.c.": true, "a.b.c.": true, `a\\.b.c.`: true, "ab.c.": false, `a\.b.c.`: false, "c.": false, ".": false} {
		if Within(name, "b.c.") != want || !Within(name, Root) {
			t.Errorf("%s: want %t", name, want)
		}
	}
}

func TestRebase(t *testing.T) {
	long := strings.Repeat(strings.Repeat("x", 62)+".", 4) // 253 bytes on the wire
	for _, c := range []struct{ name, from, to, want string }{
		{"a.b.", "b.", "c.d.", "a.c.d."},
		{"a.b.", "b.", ".", "a."},
		{"a.b.", ".", "c.", "a.b.c."},
		{"a.b.", "b.", long, "a." + long},
		{"aa.b.", "b.", long, ""},
	} {
		if got, ok := Rebase(c.name, c.from, c.to); ok != (c.want != "") || ok && got != c.want {
			t.Errorf("%+v: got %q, %t", c, got, ok)
		}
	}
}
