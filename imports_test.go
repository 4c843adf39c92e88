package activedns

import (
	"go/parser"
	"go/token"
	"io/fs"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
)

const module = "github.com/activedns/activedns/"

// mayImport lists, for each stage and the packages beneath them, what else of
// ours it may import. The stages never import each other.
var mayImport = map[string][]string{
	"urlselector":        {},
	"table":              {},
	"worker":             {"table", "internal/probe", "internal/dnsclient"},
	"monitor":            {"table", "internal/probe"},
	"selector":           {"table"},
	"recursor":           {"internal/dnsclient", "internal/replay", "internal/atomicfile"},
	"measure":            {"internal/probe", "internal/dnsclient", "internal/clock", "internal/stats", "internal/report", "internal/plaintext", "internal/textfile", "internal/atomicfile"},
	"internal/probe":     {},
	"internal/dnsclient": {},
}

var mayImportCoreDNS = []string{"plugin", "internal/server"}

func under(path string, dirs ...string) bool {
	return slices.ContainsFunc(dirs, func(dir string) bool { return strings.HasPrefix(path+"/", dir+"/") })
}

func TestImports(t *testing.T) {
	checked := 0
	err := filepath.WalkDir(".", func(path string, _ fs.DirEntry, err error) error {
		if err != nil || !strings.HasSuffix(path, ".go") || strings.HasSuffix(path, "_test.go") || strings.Contains(path, "testdata") {
			return err
		}
		file, err := parser.ParseFile(token.NewFileSet(), path, nil, parser.ImportsOnly)
		if err != nil {
			return err
		}
		for _, spec := range file.Imports {
			imported, _ := strconv.Unquote(spec.Path.Value)
			if checked++; !allowed(filepath.ToSlash(path), imported) {
				t.Errorf("%s may not import %s", path, imported)
			}
		}
		return nil
	})
	if err != nil || checked == 0 {
		t.Fatalf("%d imports were checked: %v", checked, err)
	}
}

func allowed(path, imported string) bool {
	if under(imported, "github.com/coredns") {
		return under(path, mayImportCoreDNS...)
	}
	ours, isOurs := strings.CutPrefix(imported, module)
	for dir, others := range mayImport {
		if isOurs && under(path, dir) {
			return under(ours, dir) || under(ours, others...)
		}
	}
	return true
}
