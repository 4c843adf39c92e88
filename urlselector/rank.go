package urlselector

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/activedns/activedns/urlselector/internal/formats"
	"github.com/activedns/activedns/urlselector/internal/input"
	"github.com/activedns/activedns/urlselector/internal/tally"
)

// rankTallyNames is how many names Rank counts exactly. It keeps the process
// under 512 MB.
const rankTallyNames = 3_000_000

// RankOptions are the optional inputs of Rank.
type RankOptions struct {
	// Stdin is read for the path "-". If it is nil, that path is an error.
	Stdin io.Reader
	// Progress, if set, is told how many stored bytes have been read, and out
	// of how many: -1 if that is unknown. Calls never overlap.
	Progress func(read, total int64)
}

// Entry is a name and the number of queries for it. In a list without
// counts, each row stands for one query.
type Entry struct {
	Name  string
	Count uint64
}

// Ranking is the names in some files.
type Ranking struct {
	// Entries are sorted by count, then name. A list keeps its own order.
	Entries []Entry
	// Queries is the number of queries read. It is always exact.
	Queries uint64
	// Counted is false if the files were lists that only rank their names.
	Counted bool
	// MaxError is zero if all names fitted in memory. Otherwise a count may be
	// low by this much, and a name with no more queries than this may be absent.
	MaxError uint64
	// Formats names the formats that were found, for people to read.
	Formats []string
	// Warnings tell of whatever was skipped.
	Warnings []error
}

// Rank reads query logs and lists, and ranks the names in them. A path is a
// file, a glob, a folder or "-". Format, compression and encoding are detected.
//
// A file in which nothing is understood is an error. It is only a warning if
// the file is empty or was found in a folder, and another file is understood.
func Rank(ctx context.Context, paths []string, options RankOptions) (*Ranking, error) {
	return rankWith(ctx, paths, options, formats.Read)
}

// Question is a name and a type, and the number of queries for the two.
type Question struct {
	Entry
	Type uint16 // zero if the file gives none
}

// Questions is Rank for the queries of every type. It also returns the warnings.
func Questions(ctx context.Context, paths []string, options RankOptions) ([]Question, []error, error) {
	ranking, err := rankWith(ctx, paths, options, formats.ReadQuestions)
	if err != nil {
		return nil, nil, err
	}
	questions := make([]Question, len(ranking.Entries))
	for i, entry := range ranking.Entries {
		name, number, _ := strings.Cut(entry.Name, formats.TypeMark)
		qtype, _ := strconv.ParseUint(number, 10, 16) // none is zero
		questions[i] = Question{Entry{name, entry.Count}, uint16(qtype)}
	}
	return questions, ranking.Warnings, nil
}

func rankWith(ctx context.Context, paths []string, options RankOptions, read func(context.Context, input.File, *tally.Tally) (formats.Report, error)) (*Ranking, error) {
	files, err := findAll(paths, options)
	if err != nil {
		return nil, err
	}
	ranking := &Ranking{}
	counts := tally.New(rankTallyNames)
	var skipped []error
	understood, lists, countedLists := 0, 0, 0
	for _, file := range files {
		report, err := read(ctx, file, counts)
		switch {
		case ctx.Err() != nil:
			return nil, ctx.Err()
		case err != nil && !file.InFolder && !errors.Is(err, formats.ErrEmpty):
			return nil, err
		case err != nil:
			skipped = append(skipped, err)
			continue
		case report.List && report.Counted:
			countedLists++
		case report.List:
			lists++
		}
		understood++
		ranking.Warnings = append(ranking.Warnings, report.Warnings...)
		ranking.Formats = append(ranking.Formats, report.Formats...)
	}
	if understood == 0 {
		return nil, errors.Join(skipped...)
	}
	for _, err := range skipped {
		ranking.Warnings = append(ranking.Warnings, fmt.Errorf("skipped %w", err))
	}
	if counts.Len() == 0 && counts.Total() == 0 {
		ranking.Warnings = append(ranking.Warnings, errors.New("none of the queries is for A, AAAA or HTTPS"))
	}
	slices.Sort(ranking.Formats)
	ranking.Formats = slices.Compact(ranking.Formats)
	// Counts from several files are summed, and no file's order fits the sums.
	ranking.Entries = sorted(counts, lists == understood || countedLists == 1 && understood == 1)
	ranking.Queries, ranking.MaxError = counts.Total(), counts.MaxError()
	ranking.Counted = lists < understood
	return ranking, nil
}

func findAll(paths []string, options RankOptions) ([]input.File, error) {
	if len(paths) == 0 {
		return nil, errors.New("no file to read")
	}
	finder := input.Finder{Stdin: options.Stdin}
	var files []input.File
	for _, path := range paths {
		found, err := finder.Find(path)
		if err != nil {
			return nil, err
		}
		files = append(files, found...)
	}
	if options.Progress != nil {
		input.Track(files, options.Progress)
	}
	return files, nil
}

// sorted returns the names in the order of the lists they came from, or else by count.
func sorted(counts *tally.Tally, listOrder bool) []Entry {
	entries := make([]Entry, 0, counts.Len())
	for name, count := range counts.All(listOrder) {
		entries = append(entries, Entry{name, count})
	}
	if !listOrder {
		slices.SortFunc(entries, func(a, b Entry) int {
			if a.Count != b.Count {
				return cmp.Compare(b.Count, a.Count)
			}
			return strings.Compare(a.Name, b.Name)
		})
	}
	return entries
}

// Names returns the names alone, in order.
func (r *Ranking) Names() []string {
	names := make([]string, len(r.Entries))
	for i, e := range r.Entries {
		names[i] = e.Name
	}
	return names
}

// Cover returns how many of the most asked names it takes to cover a share of
// the queries. ok is false if that takes names that did not fit in memory.
func (r *Ranking) Cover(share float64) (names int, ok bool) {
	counts := make([]uint64, len(r.Entries))
	for i, e := range r.Entries {
		counts[i] = e.Count
	}
	slices.Sort(counts)
	need := uint64(math.Ceil(share*float64(r.Queries) - slack))
	var sum uint64
	for ; sum < need && names < len(counts); names++ {
		sum += counts[len(counts)-1-names]
	}
	return names, sum >= need
}
