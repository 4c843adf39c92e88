package source

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

// folder holds files, each of which has its own name for text. Its name looks like a pattern.
func folder(t *testing.T, names ...string) string {
	t.Helper()
	dir := filepath.Join(t.TempDir(), "etc[1]")
	if err := os.Mkdir(dir, 0o700); err != nil {
		t.Fatal(err)
	}
	for _, name := range names {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(name), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	return dir
}

func TestIncludesAreReadAsGlobFindsThem(t *testing.T) {
	dir := folder(t, "b.conf", "a.conf", ".hidden.conf", "c.zone")
	for _, e := range []struct {
		pattern, want string
		incomplete    bool
	}{
		{"*.conf", "a.conf b.conf", false},
		{"/?.zone", "c.zone", false},
		{"{c.zone,a.conf}", "c.zone a.conf", false},
		{".*.conf", ".hidden.conf", false},
		{"*.none", "", false},
		{"gone.conf", "", true},
		{"gone/*.conf", "", true},
		{".", "", true},
	} {
		files := Files{Root: dir, Dir: dir}
		var read []string
		err := files.Include(Option{Name: "include"}, e.pattern, func(_, text string) error {
			read = append(read, text)
			return nil
		})
		if got := strings.Join(read, " "); err != nil || got != e.want {
			t.Errorf("%s read %q, %v; want %q", e.pattern, got, err, e.want)
		}
		if noted := files.Of(Changes) != nil; files.Incomplete != e.incomplete || noted != e.incomplete {
			t.Errorf("%s is incomplete: %t, and noted: %t", e.pattern, files.Incomplete, noted)
		}
	}
}

func TestAFileThatIncludesItselfIsRefused(t *testing.T) {
	files := Files{Dir: folder(t, "a.conf")}
	var parse func(path, text string) error
	parse = func(path, text string) error { return files.Include(Option{Place: Place{path, 3}}, text, parse) }
	if err := parse("main", "a.conf"); err == nil || !strings.Contains(err.Error(), "a.conf:3") {
		t.Errorf("got %v", err)
	}
}

func TestOptionsAreSortedByWeight(t *testing.T) {
	table := &Table{
		Tuning: "num-* *-slabs", Remarks: [][2]string{{"pidfile", "why"}}, Losses: [][2]string{{"num-views strict", "why"}},
		Harmless: map[string]string{"strict": "no"},
	}
	for line, want := range map[string]Weight{
		"num-threads 2": Tuning, "Key-Slabs 2": Tuning, "strict NO": Tuning, "pidfile x": Remark,
		"strict yes": Changes, "num-views 2": Changes, "unheard-of 1": Changes,
	} {
		var notes Notes
		name, value, _ := strings.Cut(line, " ")
		notes.Sort(table, Option{Name: name}, value)
		if len(notes.Of(want)) != 1 {
			t.Errorf("%s is noted as %v, want the weight %d", line, notes.kept, want)
		}
	}
}

func TestNotesOnOneOptionAreBoundedAndCounted(t *testing.T) {
	var notes Notes
	for line := maxAlike + 7; line > 0; line-- {
		notes.Lost(Option{Place{"f", line}, "local-zone"}, "why")
		notes.Lost(Option{Place{"f", line}, "local-zone"}, "why")
	}
	kept := notes.Of(Changes)
	if len(kept) != maxAlike || !slices.IsSortedFunc(kept, func(a, b Note) int { return a.Line - b.Line }) {
		t.Fatalf("%d notes are kept: %v", len(kept), kept)
	}
	if !slices.ContainsFunc(kept, func(n Note) bool { return strings.Contains(n.Text, "7 more lines of local-zone") }) {
		t.Errorf("the rest are not counted: %v", kept)
	}
}
