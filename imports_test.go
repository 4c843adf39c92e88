package activedns

import (
	"go/token"
	"slices"
	"strconv"
	"strings"
	"testing"
)

const module = "github.com/activedns/activedns/"

// mayImport lists, for each stage and the packages beneath them, what else of
// ours it may import beside the basics. The stages never import each other.
var mayImport = map[string][]string{
	"urlselector":        {"internal/plaintext"},
	"table":              {},
	"worker":             {"table", "internal/probe", "internal/proof", "internal/dnsclient"},
	"monitor":            {"table", "internal/probe", "internal/proof"},
	"internal/proof":     {"table", "internal/probe"},
	"selector":           {"table"},
	"recursor":           {"internal/dnsclient", "internal/atomicfile", "internal/campus", "internal/transfer", "internal/textfile", "internal/environ"},
	"internal/campus":    {"internal/dnsclient", "internal/transfer"},
	"measure":            {"internal/probe", "internal/dnsclient", "internal/stats", "internal/report", "internal/plaintext", "internal/textfile", "internal/atomicfile"},
	"internal/steering":  {"table", "selector", "monitor", "worker"},
	"internal/scheduler": {"table", "selector", "worker", "internal/probe", "internal/proof"},
	"internal/storage":   {"table", "internal/environ"},
	"internal/orders":    {"table", "internal/atomicfile"},
	"internal/history":   {"table", "internal/steering", "internal/plaintext"},
	"internal/fleet":     {"table", "monitor", "internal/steering", "internal/environ"},
	"internal/pipeline":  {},
	"internal/groups":    {},
	"internal/observe":   {},
	"internal/commons":   {"table"},
	"internal/recent":    {},
	"internal/ledger":    {"table", "internal/report"},
	"internal/proxy":     {},
	"internal/service":   {"internal/socket"},
	"internal/lane":      {"internal/proxy", "internal/groups", "internal/observe", "internal/socket"},
	"internal/listen":    {"internal/proxy", "internal/conns", "internal/socket"},
	"internal/querylog":  {"internal/observe"},
	"internal/policy":    {"internal/transfer", "internal/textfile", "internal/plaintext", "internal/environ"},
	"internal/probe":     {},
	"internal/dnsclient": {},
	"internal/transfer":  {"internal/dnsclient", "internal/textfile"},
}

// basics send nothing, and may be imported from anywhere.
var basics = []string{"internal/pipeline", "internal/clock", "internal/dnsname", "internal/subnet", "internal/shard", "internal/top", "internal/workers"}

var mayImportCoreDNS = []string{"plugin", "internal/server"}

func under(path string, dirs ...string) bool {
	return slices.ContainsFunc(dirs, func(dir string) bool { return strings.HasPrefix(path+"/", dir+"/") })
}

func TestImports(t *testing.T) {
	for path, file := range sources(t, token.NewFileSet()) {
		for _, spec := range file.Imports {
			imported, _ := strconv.Unquote(spec.Path.Value)
			if !strings.HasSuffix(path, "_test.go") && !allowed(path, imported) {
				t.Errorf("%s may not import %s", path, imported)
			}
		}
	}
}

func allowed(path, imported string) bool {
	if under(imported, "github.com/coredns") {
		return under(path, mayImportCoreDNS...)
	}
	ours, isOurs := strings.CutPrefix(imported, module)
	if under(ours, basics...) {
		return true
	}
	for dir, others := range mayImport {
		if isOurs && under(path, dir) {
			return under(ours, dir) || under(ours, others...)
		}
	}
	return true
}
