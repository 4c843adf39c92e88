// Package release holds the built program to what each release offered its
// users. A folder of testdata has one release's Corefiles, and lists of facts
// that were recorded from its binary. Facts may be added, and none may go.
//
// To add a release, put its Corefiles in testdata/NAME/corefiles, and run
//
//	go test ./test/release -record NAME -program /path/to/its/binary
//
// api.sh does the same for programs that import our packages.
package release

import (
	"flag"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/activedns/activedns/internal/testenv"
)

var (
	record = flag.String("record", "", "write the facts to this `folder` of testdata")
	binary = flag.String("program", "", "the `path` of a binary to take in place of a new build")
)

func TestReleases(t *testing.T) {
	testenv.NeedRoot(t)
	program := *binary
	if program == "" {
		program = testenv.Program(t)
	}
	for name, test := range map[string]func(*testing.T, string){
		"Corefiles": corefiles, "commands": commands, "reports": reports, "server": server,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, program)
		})
	}
}

// facts is a set of lines such as "GET /api/status .names.steered number".
type facts map[string]bool

func (f facts) add(words ...string) { f[strings.Join(words, " ")] = true }

// check wants every fact that any release has in a file, or else records them.
func (f facts) check(t *testing.T, file string) {
	t.Helper()
	if *record != "" {
		write(t, filepath.Join("testdata", *record, file), strings.Join(slices.Sorted(maps.Keys(f)), "\n")+"\n")
		return
	}
	for _, path := range fixtures(t, file) {
		for line := range strings.Lines(read(t, path)) {
			if fact := strings.TrimSpace(line); !f[fact] {
				t.Errorf("%s: no longer true: %s", path, fact)
			}
		}
	}
}

// fixtures returns the files of every release that match a pattern.
func fixtures(t *testing.T, pattern string) []string {
	t.Helper()
	paths, err := filepath.Glob(filepath.Join("testdata", "*", pattern))
	if len(paths) == 0 {
		t.Fatalf("no release has %s: %v", pattern, err)
	}
	return paths
}

func read(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	must(t, err)
	return string(text)
}

func write(t *testing.T, path, text string) string {
	t.Helper()
	must(t, os.WriteFile(path, []byte(text), 0o644))
	return path
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
