// Package formats recognises query logs and lists, and counts the names in them.
package formats

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/activedns/activedns/internal/plaintext"
	"github.com/activedns/activedns/urlselector/internal/input"
	"github.com/activedns/activedns/urlselector/internal/tally"
)

// ErrEmpty is the cause when a file has nothing to count yet, like a log just after rotation.
var ErrEmpty = errors.New("no queries or names")

// maxWarnings bounds the warnings about one file, however many members it has.
const maxWarnings = 20

// Report says what a file turned out to be. It never quotes a log's line,
// which would hold a client's address.
type Report struct {
	Formats  []string
	List     bool // it holds lists and no log
	Counted  bool // it says how often its names were asked
	Head     input.Fingerprint
	Warnings []error
}

// Read adds the names in a file to counts. After an error other than the
// context's, it has added none.
func Read(ctx context.Context, file input.File, counts *tally.Tally) (Report, error) {
	return readFile(ctx, file, counts, false)
}

// ReadQuestions is Read for queries of every type. Where the file gives one, the name
// is counted with TypeMark and its number.
func ReadQuestions(ctx context.Context, file input.File, counts *tally.Tally) (Report, error) {
	return readFile(ctx, file, counts, true)
}

func readFile(ctx context.Context, file input.File, counts *tally.Tally, typed bool) (Report, error) {
	report := Report{List: true}
	var failures []error
	damaged := false
	err := file.Walk(ctx, func(stream input.Stream) error {
		r := &reading{counts: counts, typed: typed, unit: "line"}
		err := r.read(stream)
		damaged = r.damage != nil
		if err == nil {
			report.add(stream.Name, r)
		} else if len(failures) < maxWarnings {
			failures = append(failures, fmt.Errorf("%s: %w", stream.Name, err))
		}
		return ctx.Err()
	})
	if ctx.Err() != nil {
		return Report{}, ctx.Err()
	}
	// An archive stops at the damage that its last member has already told of.
	if err != nil && !damaged {
		failures = append(failures, err)
	}
	if len(report.Formats) > 0 {
		report.Warnings = append(report.Warnings, failures...)
		return report, nil
	}
	if len(failures) == 0 {
		return Report{}, fmt.Errorf("%s: %w: the archive is empty", input.Printable(file.Path), ErrEmpty)
	}
	if i := slices.IndexFunc(failures, func(err error) bool { return !errors.Is(err, ErrEmpty) }); i >= 0 {
		return Report{}, failures[i]
	}
	return Report{}, failures[0]
}

func (report *Report) add(name string, r *reading) {
	if len(report.Formats) == 0 {
		report.Head = r.head
	}
	for _, format := range r.formats {
		if !slices.Contains(report.Formats, format) {
			report.Formats = append(report.Formats, format)
		}
	}
	report.List = report.List && r.list
	report.Counted = report.Counted || r.counted
	for _, warning := range r.warnings() {
		if len(report.Warnings) < maxWarnings {
			report.Warnings = append(report.Warnings, fmt.Errorf("%s: %s", name, warning))
		}
	}
}

// A flaw is a reason to tell the user about a line.
type flaw uint8

const (
	unreadableLine flaw = iota
	longLine
	oddName
	namelessHit
	noCount
	guessedEncoding
	flawKinds
)

var flawText = [flawKinds]struct{ one, many, advice string }{
	unreadableLine: {"unreadable UNIT skipped", "unreadable UNITs skipped", ""},
	longLine:       {"UNIT over 64 KiB skipped", "UNITs over 64 KiB skipped", ""},
	oddName:        {"query skipped whose name is no host name", "queries skipped whose names are no host names", ""},
	namelessHit: {"packet cache hit logged without its name", "packet cache hits logged without their names",
		"; PowerDNS Recursor names them only with structured logging, so popular names are undercounted"},
	noCount:         {"name with an unreadable count", "names with unreadable counts", "; taken as 0"},
	guessedEncoding: {"name that is not UTF-8", "names that are not UTF-8", "; read as Windows-1252"},
}

// flaws counts each kind, and keeps the number of its first line.
type flaws [flawKinds]struct{ count, first int64 }

func (f *flaws) note(kind flaw, line int64) {
	f[kind].count++
	if f[kind].count == 1 {
		f[kind].first = line
	}
}

// merge adds flaws whose lines are numbered from after the given one.
func (f *flaws) merge(later *flaws, after int64) {
	for kind, l := range later {
		if f[kind].count == 0 {
			f[kind].first = after + l.first
		}
		f[kind].count += l.count
	}
}

// reading is the work on one stream.
type reading struct {
	counts  *tally.Tally
	typed   bool
	unit    string // what lines counts
	lines   int64
	flaws   flaws
	formats []string
	list    bool
	counted bool
	head    input.Fingerprint
	damage  error // what ended the stream early
	notes   []string
}

func (r *reading) read(stream input.Stream) error {
	var err error
	if head, _ := stream.Peek(stream.Size()); isDnstap(head) {
		r.head = input.NewFingerprint(head)
		err = r.readDnstap(stream.Reader)
	} else {
		err = r.readText(input.NewText(stream.Reader))
	}
	if err != nil && r.damage != nil {
		return fmt.Errorf("nothing could be read: %w", input.Damage(r.damage))
	}
	return err
}

func (r *reading) readText(text *input.Text) error {
	defer func() { r.damage = text.Err() }()
	if start := text.Peek(); isJSONList(start) {
		r.head = input.NewFingerprint(start)
		r.readJSONList(text)
		return nil
	}
	head := text.Next(make([]byte, input.BlockSize))
	r.head = input.NewFingerprint(head)
	if !startsAsLog(head) {
		layout, err := detectList(head)
		if err != nil {
			return err
		}
		if layout != nil {
			r.readList(layout, head, text)
			return nil
		}
	}
	cause := unknownCause(head)
	// What is no list is read as a log: a system log can have any number of
	// other lines before its first query.
	known := r.readLog(head, text)
	switch {
	case len(r.formats) > 0:
		return nil
	case r.flaws[namelessHit].count > 0:
		return errors.New(r.describe(namelessHit))
	case r.lines == 0 || cause == "" && r.flaws[unreadableLine].count+r.flaws[longLine].count == 0:
		return fmt.Errorf("%w: the file is empty", ErrEmpty)
	case known != "":
		return fmt.Errorf("%w: this is a log of %s, but no line is a query; is query logging on?", ErrEmpty, known)
	case r.flaws[longLine].count > 0 && r.flaws[unreadableLine].count == 0:
		return fmt.Errorf("nothing understood: %s", r.describe(longLine))
	}
	return fmt.Errorf("nothing understood in %s: %s", plaintext.Plural(r.lines, "line", "lines"), cmp.Or(cause, notKnown))
}

const notKnown = "it is neither a query log of a known format nor a list of names"

// unknownCause guesses why nothing will be understood in a file that starts
// with head. It returns "" if there are only blank lines and comments.
func unknownCause(head []byte) string {
	if bytes.IndexByte(head, 0) >= 0 {
		return "it is binary data, and not dnstap"
	}
	for len(head) > 0 {
		var line []byte
		line, head = input.CutLine(head)
		line = bytes.TrimSpace(line)
		switch {
		case len(line) == 0, line[0] == '#':
		case line[0] == '{', string(line) == "[", hasPrefix(line, "[{"):
			return "it is JSON, but neither a list of names nor a query log with one object on each line"
		case hasPrefix(bytes.ToLower(line), "<!doctype"), hasPrefix(bytes.ToLower(line), "<html"):
			return "it is a web page; did a download fail?"
		default:
			return notKnown
		}
	}
	return ""
}

func (r *reading) describe(kind flaw) string {
	f, text := r.flaws[kind], flawText[kind]
	what := strings.ReplaceAll(plaintext.Plural(f.count, text.one, text.many), "UNIT", r.unit)
	if f.count == 1 {
		return fmt.Sprintf("%s, at %s %d%s", what, r.unit, f.first, text.advice)
	}
	return fmt.Sprintf("%s, the first at %s %d%s", what, r.unit, f.first, text.advice)
}

func (r *reading) warnings() []string {
	var all []string
	for kind := range flawKinds {
		if r.flaws[kind].count > 0 {
			all = append(all, r.describe(kind))
		}
	}
	if r.damage != nil {
		all = append(all, fmt.Sprintf("%v; kept the %s before that", input.Damage(r.damage), plaintext.Plural(r.lines, r.unit, r.unit+"s")))
	}
	return append(all, r.notes...)
}
