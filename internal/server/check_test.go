package server

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"
)

func write(t testing.TB, path, text string) string {
	t.Helper()
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

// Each fixture begins with "# LINE: CAUSE", which its error must show.
func TestCheckGivesFileLineAndCause(t *testing.T) {
	paths, _ := filepath.Glob("testdata/bad/*.Corefile")
	if len(paths) == 0 {
		t.Fatal("there are no fixtures")
	}
	for _, path := range paths {
		text, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		first, _, _ := strings.Cut(strings.TrimPrefix(string(text), "# "), "\n")
		line, cause, _ := strings.Cut(first, ": ")
		if err := Check(Source{Path: path}); err == nil || !strings.HasPrefix(err.Error(), path+":"+line+": ") || !strings.Contains(err.Error(), cause) {
			t.Errorf("%s gives %v, want line %s", path, err, first)
		}
	}
}

func TestCheckTakesAFileAsEditorsSaveIt(t *testing.T) {
	good := ".:53 {\n\tactivedns {\n\t\tttl 30\n\t}\n\trecurse\n}"
	for name, save := range map[string]func(string) string{
		"plain":           strings.Clone,
		"CRLF and a mark": func(s string) string { return "\ufeff" + strings.ReplaceAll(s, "\n", "\r\n") },
		"pasted spaces":   func(s string) string { return strings.ReplaceAll(s, " ", "\u00a0") },
		"UTF-16": func(s string) string {
			s, _ = unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(s)
			return s
		},
	} {
		path := filepath.Join(t.TempDir(), "Corefile")
		if err := Check(Source{Path: write(t, path, save(good))}); err != nil {
			t.Errorf("%s: %v", name, err)
		}
		if err := Check(Source{Path: write(t, path, save(strings.Replace(good, "30", "x", 1)))}); err == nil || !strings.HasPrefix(err.Error(), path+":3: ") {
			t.Errorf("%s: a mistake on line 3 gives %v", name, err)
		}
	}
}

func TestTheBuiltinCorefileIsRight(t *testing.T) {
	if err := Check(Builtin()); err != nil {
		t.Fatal(err)
	}
}
