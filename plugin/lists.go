package plugin

import (
	"errors"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/activedns/activedns/internal/subnet"
	"github.com/activedns/activedns/internal/textfile"
	"github.com/activedns/activedns/plugin/internal/options"
	"github.com/activedns/activedns/selector"
)

const (
	defaultPreference = 10 * time.Millisecond
	maxPreference     = time.Second // what a dead address costs
)

// listEndings are those of files, and of no top-level domain.
var listEndings = []string{".txt", ".list", ".lst", ".conf", ".csv"}

// ranges parses networks, and files of them.
func ranges(args []string) ([]netip.Prefix, error) {
	// What begins like an address is a slip in one, unless there is such a file.
	isFile := func(arg string) bool {
		_, notRange := subnet.Parse(arg)
		return notRange != nil && (exists(arg) || !strings.Contains(arg, ":") && strings.IndexFunc(arg, unicode.IsDigit) != 0)
	}
	return listed(args, isFile, subnet.Parse, subnet.Parse)
}

// names parses domain names, and files of them. A zone file that lies in the working
// directory under its zone's name is not taken for one.
func names(args []string) ([]string, error) {
	isFile := func(arg string) bool {
		return strings.ContainsRune(arg, '/') || slices.Contains(listEndings, filepath.Ext(arg)) || !strings.Contains(arg, ".") && exists(arg)
	}
	// Lists often spell out that an entry covers the names below it.
	inFile := func(entry string) (string, error) {
		if bare := strings.TrimPrefix(strings.TrimPrefix(entry, "*."), "."); bare != "" {
			entry = bare
		}
		return options.Name(entry)
	}
	return listed(args, isFile, options.Name, inFile)
}

func exists(path string) bool {
	info, err := os.Stat(path)
	return err == nil && !info.IsDir()
}

func listed[V any](args []string, isFile func(string) bool, inLine, inFile func(string) (V, error)) (all []V, err error) {
	for _, arg := range args {
		var values []V
		if isFile(arg) {
			values, err = readList(arg, inFile)
		} else {
			values, err = options.Each([]string{arg}, inLine)
		}
		if err != nil {
			return nil, err
		}
		all = append(all, values...)
	}
	return all, nil
}

// readList reads entries that spaces, commas or lines divide. Comments begin with # or ;.
func readList[V any](path string, parse func(string) (V, error)) (all []V, err error) {
	text, err := textfile.Read(path)
	if err != nil {
		return nil, err
	}
	for i, line := range strings.Split(string(text), "\n") {
		if comment := strings.IndexAny(line, "#;"); comment >= 0 {
			line = line[:comment]
		}
		values, err := options.Each(strings.FieldsFunc(line, func(r rune) bool { return unicode.IsSpace(r) || strings.ContainsRune(",\"\ufeff", r) }), parse)
		if err != nil {
			return nil, fmt.Errorf("%s:%d: %.200w", path, i+1, err)
		}
		all = append(all, values...)
	}
	return all, nil
}

func addDenied(s *settings, args []string) error {
	more, err := ranges(args)
	s.Policy.Deny = append(s.Policy.Deny, more...)
	return err
}

func addOnly(s *settings, args []string) error {
	more, err := ranges(args)
	if err == nil && len(more) == 0 {
		return errors.New("there is no range in " + strings.Join(args, " or "))
	}
	s.Policy.Only = append(s.Policy.Only, more...)
	return err
}

func addPreferred(s *settings, args []string) error {
	by, last := defaultPreference, args[len(args)-1]
	if ms, err := strconv.ParseFloat(strings.TrimSuffix(last, "ms"), 64); err == nil && !exists(last) {
		if inRange := ms >= 0 && ms <= float64(maxPreference.Milliseconds()); !inRange {
			return fmt.Errorf("%q is not from 0 to %d milliseconds", last, maxPreference.Milliseconds())
		}
		by, args = time.Duration(ms*float64(time.Millisecond)), args[:len(args)-1]
	}
	if len(args) == 0 {
		return errors.New("the ranges, or a file of them, come before the milliseconds")
	}
	more, err := ranges(args)
	for _, network := range more {
		s.Policy.Prefer = append(s.Policy.Prefer, selector.Preference{Range: network, By: by})
	}
	return err
}

func addExcepted(s *settings, args []string) error {
	more, err := names(args)
	if s.Policy.Except == nil {
		s.Policy.Except = map[string]bool{}
	}
	for _, name := range more {
		s.Policy.Except[name] = true
	}
	return err
}
