// Package optionstest holds the manual's page of options to the tables that parse them.
package optionstest

import (
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/activedns/activedns/plugin/internal/options"
)

// Documented wants a row for each option under the directive's heading, and no other.
func Documented[T any](t *testing.T, directive string, table []options.Option[T]) {
	t.Helper()
	_, here, _, _ := runtime.Caller(0)
	page, err := os.ReadFile(filepath.Join(filepath.Dir(here), "../../../../docs/reference/options.md"))
	if err != nil {
		t.Fatal(err)
	}
	_, section, _ := strings.Cut(string(page), "\n## "+directive+"\n")
	_, section, _ = strings.Cut(section, "\n| Option |")
	section, _, _ = strings.Cut(section, "\n\n")
	var documented, parsed []string
	for _, row := range regexp.MustCompile("(?m)^\\| `(.*?)`( \\*)? \\|").FindAllStringSubmatch(section, -1) {
		documented = append(documented, strings.ReplaceAll(row[1], `\|`, "|")+row[2])
	}
	for _, option := range table {
		parsed = append(parsed, option.Syntax+map[bool]string{true: " *"}[option.Repeats])
	}
	for _, syntax := range slices.Concat(documented, parsed) {
		if written, known := slices.Contains(documented, syntax), slices.Contains(parsed, syntax); written != known {
			t.Errorf("%s: in the manual: %v; in the parser: %v", syntax, written, known)
		}
	}
}
