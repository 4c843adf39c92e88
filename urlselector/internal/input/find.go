// Package input turns paths into streams of bytes: it expands globs and
// folders, unpacks archives, decodes text and cuts it into blocks of lines.
package input

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"unicode"
)

// MaxFiles is more than a year of hourly logs. A path that leads to more is
// taken for a mistake, such as the root folder.
const MaxFiles = 10_000

// File is something to read.
type File struct {
	Path     string
	Info     fs.FileInfo // nil for standard input
	InFolder bool        // nobody named it: it was found in a folder

	stdin    io.Reader
	progress func(n int)
}

// Finder expands paths. It returns each file once, however many paths and
// links lead to it.
type Finder struct {
	Stdin io.Reader // stands for the path "-"

	seen      []fs.FileInfo
	stdinSeen bool
}

// Count returns the number of files found so far.
func (f *Finder) Count() int { return len(f.seen) }

// Find returns the files that a path stands for. With an error, it still
// returns those that it could find.
func (f *Finder) Find(path string) ([]File, error) {
	if path == "-" {
		return f.findStdin()
	}
	matches := []string{path}
	if _, err := os.Stat(path); err != nil && strings.ContainsAny(path, "*?[") {
		matches, err = filepath.Glob(path)
		if err != nil {
			return nil, named(path, err)
		}
		if len(matches) == 0 {
			return nil, named(path, errors.New("no file matches"))
		}
	}
	var files []File
	var first error
	for _, match := range matches {
		if err := f.add(&files, match); first == nil {
			first = err
		}
	}
	return files, first
}

func (f *Finder) findStdin() ([]File, error) {
	if f.Stdin == nil {
		return nil, errors.New("-: standard input cannot be read here")
	}
	if f.stdinSeen {
		return nil, nil
	}
	f.stdinSeen = true
	return []File{{Path: "standard input", stdin: f.Stdin}}, nil
}

func (f *Finder) add(files *[]File, path string) error {
	info, err := os.Stat(path)
	if err != nil {
		return named(path, err)
	}
	if !info.IsDir() {
		return f.addOnce(files, File{Path: path, Info: info})
	}
	empty := true
	// The final separator makes the walk follow path if it is a link.
	err = filepath.WalkDir(path+string(filepath.Separator), func(name string, entry fs.DirEntry, err error) error {
		hidden := entry != nil && strings.HasPrefix(entry.Name(), ".") && filepath.Clean(name) != filepath.Clean(path)
		switch {
		case hidden && entry.IsDir():
			return filepath.SkipDir
		case hidden:
			return nil
		case err != nil:
			return named(name, err)
		}
		// A pipe or socket among the logs would block for ever.
		if info, err := os.Stat(name); err == nil && info.Mode().IsRegular() {
			empty = false
			return f.addOnce(files, File{Path: name, Info: info, InFolder: true})
		}
		return nil
	})
	if err == nil && empty {
		return named(path, errors.New("the folder holds no files"))
	}
	return err
}

func (f *Finder) addOnce(files *[]File, file File) error {
	if slices.ContainsFunc(f.seen, func(info fs.FileInfo) bool { return os.SameFile(info, file.Info) }) {
		return nil
	}
	if len(f.seen) >= MaxFiles {
		return named(file.Path, fmt.Errorf("more than %d files to read", MaxFiles))
	}
	f.seen = append(f.seen, file.Info)
	*files = append(*files, file)
	return nil
}

// Track makes the files report their progress as they are read.
func Track(files []File, report func(read, total int64)) {
	var read, total int64
	for i, file := range files {
		if total >= 0 && file.Info != nil && file.Info.Mode().IsRegular() {
			total += file.Info.Size()
		} else {
			total = -1
		}
		files[i].progress = func(n int) {
			read += int64(n)
			report(read, total)
		}
	}
}

// named puts a file's name before an error that may already hold it.
func named(path string, err error) error {
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		err = pathErr.Err
	}
	return fmt.Errorf("%s: %w", Printable(path), err)
}

// Printable quotes a name that holds anything a terminal would act on.
func Printable(name string) string {
	if strings.ContainsFunc(name, func(r rune) bool { return !unicode.IsPrint(r) || r == unicode.ReplacementChar }) {
		return strconv.Quote(name)
	}
	return name
}
