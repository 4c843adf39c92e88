package options

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/coredns/caddy"
)

func TestABlockIsHeldToItsTable(t *testing.T) {
	table := []Option[[]string]{
		{Syntax: "source NAME", Min: 1, Max: 1, Set: AppendNames},
		{Syntax: "except NAME...", Min: 1, Repeats: true, Set: AppendNames},
	}
	for text, want := range map[string]string{
		"d":                                "[]",
		"d { source A. }":                  "[a]",
		"d {\nexcept a b\nexcept c\n}":     "[a b c]",
		"d x":                              "takes no arguments",
		"d {\nsource a\nsource b\n}":       ":3 - Error during parsing: source: it is given twice",
		"d {\nsource a b\n}":               `write it as "source NAME"`,
		"d {\nexcept a {\n}\n}":            `write it as "except NAME..."`,
		"d {\nexcpet a\n}":                 "it has source, except",
		"d {\nexcept a\nexcept 10.0.0.1 }": "is an address",
	} {
		c := caddy.NewTestController("dns", text)
		c.Next()
		var names []string
		_, err := ParseOne(c, &names, table)
		got := fmt.Sprint(names)
		if err != nil {
			got = err.Error()
		}
		if !strings.Contains(got, want) {
			t.Errorf("%q gives %s, want %s", text, got, want)
		}
	}
}

func spell[V any](value V, err error) string {
	if err != nil {
		return "refused"
	}
	return fmt.Sprint(value)
}

func TestValues(t *testing.T) {
	for i, e := range [][2]string{
		{spell(Int("10", 1, 10)), "10"},
		{spell(Int("11", 1, 10)), "refused"},
		{spell(Duration("90", 0, time.Hour)), "1m30s"},
		{spell(Duration("2h", 0, time.Hour)), "refused"},
		{spell(Size("2MiB", 1024)), "2097152"},
		{spell(Size("2kb", 1024)), "2048"},
		{spell(Size("2KM", 1024)), "refused"},
		{spell(Size("9007199254740993G", 1024)), "refused"},
		{spell(Name("Bücher.Example.")), "xn--bcher-kva.example"},
		{spell(Name("*.example")), "refused"},
		{spell(Name("a.example,")), "refused"},
	} {
		if e[0] != e[1] {
			t.Errorf("value %d is %s, want %s", i, e[0], e[1])
		}
	}
}
