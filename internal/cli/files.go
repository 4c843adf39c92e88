package cli

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/spf13/pflag"
)

// checkReports refuses a report's path that cannot be written, or that is also
// a file of another flag.
func checkReports(flags *pflag.FlagSet) error {
	for _, name := range []string{"html", "csv"} {
		report := flags.Lookup(name)
		if report == nil || report.Value.String() == "" {
			continue
		}
		for _, kept := range filesBesides(flags, report) {
			if sameFile(report.Value.String(), kept) {
				return fmt.Errorf("--%s would overwrite %s", name, kept)
			}
		}
		if err := checkWritable(name, report.Value.String()); err != nil {
			return err
		}
	}
	return nil
}

// filesBesides returns what was given to the other flags whose usage speaks of
// a FILE, and what that matches as a glob.
func filesBesides(flags *pflag.FlagSet, except *pflag.Flag) (files []string) {
	flags.Visit(func(flag *pflag.Flag) {
		if kind, _ := pflag.UnquoteUsage(flag); kind != "FILE" || flag == except {
			return
		}
		paths := []string{flag.Value.String()}
		if list, ok := flag.Value.(pflag.SliceValue); ok {
			paths = list.GetSlice()
		}
		for _, path := range paths {
			matches, _ := filepath.Glob(path)
			files = append(append(files, path), matches...)
		}
	})
	return files
}

// sameFile also knows two paths of a file that is still to be made.
func sameFile(a, b string) bool {
	infoA, errA := os.Stat(a)
	infoB, errB := os.Stat(b)
	if cmp.Or(errA, errB) == nil {
		return os.SameFile(infoA, infoB)
	}
	a, errA = filepath.Abs(a)
	b, errB = filepath.Abs(b)
	return cmp.Or(errA, errB) == nil && a == b
}

// checkWritable finds a wrong path before a long run, and changes no file. An
// empty path stands for none.
func checkWritable(flag, path string) error {
	if path == "" {
		return nil
	}
	file, err := os.OpenFile(path, os.O_WRONLY, 0)
	if errors.Is(err, os.ErrNotExist) {
		file, err = os.CreateTemp(filepath.Dir(path), ".activedns-")
		if err == nil {
			defer os.Remove(file.Name())
		}
	}
	if err != nil {
		return fmt.Errorf("--%s: cannot write %s: %w", flag, path, errors.Unwrap(err))
	}
	return file.Close()
}

// writeFile does nothing if path is empty.
func writeFile(path string, write func(io.Writer) error) error {
	if path == "" {
		return nil
	}
	file, err := os.Create(path)
	if err != nil {
		return err
	}
	return errors.Join(write(file), file.Close())
}
