// Package source is what the readers of other resolvers' files share: following
// includes within bounds, and the notes on what is not carried.
package source

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/activedns/activedns/internal/textfile"
)

const (
	// MaxText bounds all files together. It is some four million blocked names.
	MaxText = 256 << 20
	// maxFiles is room for a file for each of the most zones that recurse takes.
	maxFiles = 20_000
	// maxDepth is far above any real nesting of includes.
	maxDepth = 32
)

// Files reads a configuration and what it includes.
type Files struct {
	Notes
	// Root stands before every absolute path, as for a server in a chroot.
	Root string
	// Dir is where relative paths start. A reader changes it when its server would.
	Dir string
	// Incomplete says that an include could not be read.
	Incomplete bool

	open        []string
	files, size int
}

// Path returns where a path of the source leads.
func (f *Files) Path(written string) string {
	if filepath.IsAbs(written) {
		return filepath.Join(f.Root, written)
	}
	return filepath.Join(f.Dir, written)
}

// Read returns the text of a file that an option names.
func (f *Files) Read(path string) (string, error) {
	switch info, err := os.Stat(path); {
	case errors.Is(err, fs.ErrNotExist):
		return "", fmt.Errorf("there is no file %s", path)
	case err == nil && !info.Mode().IsRegular():
		return "", fmt.Errorf("%s is not a plain file", path)
	}
	text, err := textfile.ReadUpTo(path, MaxText)
	f.size += len(text)
	return string(text), err
}

// Include has parse read each file that a pattern matches, in the order of their names.
// One that cannot be read is noted, since the rest is still of use.
func (f *Files) Include(o Option, pattern string, parse func(path, text string) error) error {
	for _, path := range f.Match(pattern) {
		f.files++
		switch {
		case slices.Contains(f.open, path) || len(f.open) == maxDepth:
			return o.Errorf("%s includes itself, or includes are nested more than %d deep", path, maxDepth)
		case f.files > maxFiles || f.size > MaxText:
			return o.Errorf("there are more than %d files, or %d MiB of them", maxFiles, MaxText>>20)
		}
		text, err := f.Read(path)
		if err != nil {
			f.Incomplete = true
			f.Lost(o, "%v, so all that it sets is missing", err)
			continue
		}
		f.open = append(f.open, path)
		err = parse(path, text)
		f.open = f.open[:len(f.open)-1]
		if err != nil {
			return err
		}
	}
	return nil
}

var globEscaper = strings.NewReplacer("*", `\*`, "?", `\?`, "[", `\[`, `\`, `\\`)

// Match expands a pattern as glob(3) does, with braces. A path that is no pattern, or
// whose folder is missing, stands for itself, so that reading it fails.
func (f *Files) Match(pattern string) (paths []string) {
	before, rest, _ := strings.Cut(pattern, "{")
	choices, after, braced := strings.Cut(rest, "}")
	if braced && !strings.Contains(after, "{") {
		for choice := range strings.SplitSeq(choices, ",") {
			paths = append(paths, f.Match(before+choice+after)...)
		}
		return paths
	}
	escaped := Files{Root: globEscaper.Replace(f.Root), Dir: globEscaper.Replace(f.Dir)}
	paths, err := filepath.Glob(escaped.Path(pattern))
	folders, _ := filepath.Glob(filepath.Dir(escaped.Path(pattern)))
	if err != nil || len(folders) == 0 || !strings.ContainsAny(pattern, "*?[") {
		return []string{f.Path(pattern)}
	}
	return slices.DeleteFunc(paths, func(path string) bool {
		return strings.HasPrefix(filepath.Base(path), ".") && !strings.HasPrefix(filepath.Base(pattern), ".")
	})
}
