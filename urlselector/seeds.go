package urlselector

import (
	"context"
	"fmt"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/activedns/activedns/urlselector/internal/formats"
	"github.com/activedns/activedns/urlselector/internal/input"
	"github.com/activedns/activedns/urlselector/internal/live"
	"github.com/activedns/activedns/urlselector/internal/tally"
)

const (
	// seedTallyNames bounds the names counted at once while a seed is read.
	// It is lower than Rank's bound because a server is running beside it.
	seedTallyNames = 1_000_000
	// maxRemembered bounds the names remembered from all seed logs, at about
	// 100 MB. Each log keeps an equal share: its most asked names.
	maxRemembered = 2_000_000
	// shortLog relaxes the threshold for a log too short to reach it: one
	// query in this many is enough.
	shortLog = 1000
)

// seedFile is what one file gave when it was last read.
type seedFile struct {
	seed    string // the entry of Config.Seeds that led to it
	path    string
	info    os.FileInfo
	head    input.Fingerprint
	list    bool
	entries []Entry
	names   int // how many names and queries it had, before entries was cut
	queries uint64
	cycle   int // the last cycle in which it was there
}

// seeds is the sum of the seed files.
type seeds struct {
	listed  []string
	logged  []Entry
	index   map[string]int // of logged
	taken   []bool         // of logged: Names has returned it in this cycle
	rest    live.Rest
	queries uint64
	cycles  int // calls of EndCycle so far
}

// eligible applies the query threshold alone: clients are not read from logs.
func (s *seeds) eligible(i int) bool {
	count := s.logged[i].Count
	return count >= live.MinQueries || count*shortLog >= s.queries
}

func (s *seeds) take(name string) {
	if i, ok := s.index[name]; ok {
		s.taken[i] = true
	}
}

// ReadSeeds reads the seed files, and returns warnings for the log. What a
// file gives replaces what it gave before, under this name or another, so no
// line counts twice. A file that is missing, empty or unreadable keeps what it
// gave last time. If ctx ends first, nothing changes.
func (s *Selector) ReadSeeds(ctx context.Context) []error {
	s.reading.Lock()
	defer s.reading.Unlock()
	s.mu.Lock()
	r := seedReading{config: s.config, cycle: s.seeds.cycles, before: s.files}
	s.mu.Unlock()

	r.readAll(ctx)
	if err := ctx.Err(); err != nil {
		return []error{fmt.Errorf("reading seeds: %w", err)}
	}
	s.files = r.files
	sum := sumSeeds(r.files, r.config)

	s.mu.Lock()
	defer s.mu.Unlock()
	sum.cycles = s.seeds.cycles
	for i, taken := range s.seeds.taken {
		if taken {
			sum.take(s.seeds.logged[i].Name)
		}
	}
	s.seeds, s.changed = sum, true
	cut := slices.ContainsFunc(r.files, func(f *seedFile) bool { return f.list && f.names > len(f.entries) })
	if cut || len(sum.listed) > 0 && s.choose(false).listCut > 0 {
		r.warn(fmt.Errorf("the seed lists do not fit in the limit of %d names, so their last names are left out; raise the limit with `top`", s.config.MaxNames))
	}
	return r.warnings
}

// seedReading is one call of ReadSeeds.
type seedReading struct {
	config   Config
	cycle    int
	before   []*seedFile
	files    []*seedFile
	warnings []error
}

func (r *seedReading) warn(errs ...error) { r.warnings = append(r.warnings, errs...) }

func (r *seedReading) readAll(ctx context.Context) {
	var finder input.Finder
	found := make([][]input.File, len(r.config.Seeds))

	for i, seed := range r.config.Seeds {
		var err error
		found[i], err = finder.Find(seed)
		if err != nil {
			r.warn(err)
		}
	}
	total := max(len(r.before), finder.Count(), 1)
	for i, seed := range r.config.Seeds {
		for _, file := range found[i] {
			if f := r.read(ctx, file, maxRemembered/total); f != nil {
				f.seed, f.path, f.info, f.cycle = seed, file.Path, file.Info, r.cycle
				r.add(f)
			}
		}
	}
	r.keepMissing(found)
	// Lists are taken in the order of Seeds, missing ones too.
	slices.SortStableFunc(r.files, func(a, b *seedFile) int {
		return slices.Index(r.config.Seeds, a.seed) - slices.Index(r.config.Seeds, b.seed)
	})
}

// read returns nil for a file that gives nothing. A log keeps at most share names.
func (r *seedReading) read(ctx context.Context, file input.File, share int) *seedFile {
	if file.Info == nil || !file.Info.Mode().IsRegular() {
		r.warn(fmt.Errorf("%s: a seed must be a regular file, since it is read again each cycle", file.Path))
		return nil
	}
	for _, old := range r.before {
		// Lists are always read: they are short, and an edit can keep size and time.
		if !old.list && os.SameFile(old.info, file.Info) && old.info.Size() == file.Info.Size() && old.info.ModTime().Equal(file.Info.ModTime()) {
			same := *old
			if len(same.entries) > share {
				same.entries = slices.Clone(same.entries[:share])
			}
			return &same
		}
	}
	counts := tally.New(max(seedTallyNames, min(r.config.MaxNames, rankTallyNames/4)*4))
	report, err := formats.Read(ctx, file, counts)
	r.warn(report.Warnings...)
	if err != nil {
		r.warn(err)
		return nil
	}
	entries := sorted(counts, report.List)
	f := &seedFile{head: report.Head, list: report.List, names: len(entries), queries: counts.Total()}
	if f.list {
		share = r.config.MaxNames
	}
	for _, e := range entries[:min(share, len(entries))] {
		f.entries = append(f.entries, Entry{strings.Clone(e.Name), e.Count})
	}
	return f
}

// add keeps the fuller of two copies of one log, such as a rotated file and
// the archive that is being made of it.
func (r *seedReading) add(f *seedFile) {
	i := slices.IndexFunc(r.files, f.sameLog)
	if i < 0 {
		r.files = append(r.files, f)
	} else if f.queries > r.files[i].queries {
		r.files[i] = f
	}
}

func (f *seedFile) sameLog(other *seedFile) bool {
	return !f.list && !other.list && f.head.Matches(other.head)
}

// keepMissing carries over the files that gave nothing this time. One that has
// left a folder or glob which still holds others was retired on purpose, and is
// kept only as long as live history.
func (r *seedReading) keepMissing(found [][]input.File) {
	read := map[string]bool{}
	for _, f := range r.files {
		read[f.path] = true
	}
	for _, old := range r.before {
		i := slices.Index(r.config.Seeds, old.seed)
		if i < 0 || read[old.path] || len(r.files) >= input.MaxFiles {
			continue
		}
		retired := len(found[i]) > 0 && !slices.ContainsFunc(found[i], func(f input.File) bool { return f.Path == old.path })
		if !retired || time.Duration(r.cycle-old.cycle)*r.config.Cycle <= history {
			r.add(old)
		}
	}
}

func sumSeeds(files []*seedFile, config Config) seeds {
	var sum seeds
	listed := map[string]bool{}
	logged := tally.New(maxRemembered)
	mostNames := 0
	for _, f := range files {
		for _, e := range f.entries {
			if !f.list {
				logged.Add([]byte(e.Name), e.Count, 0)
			} else if !listed[e.Name] && len(sum.listed) <= config.MaxNames {
				listed[e.Name] = true
				sum.listed = append(sum.listed, e.Name)
			}
		}
		if !f.list {
			sum.queries += f.queries
			mostNames = max(mostNames, f.names)
		}
	}
	entries := sorted(logged, false)
	kept := entries[:min(len(entries), config.liveCapacity())]
	sum.rest = live.Rest{Names: float64(max(mostNames, len(entries)) - len(kept)), Queries: float64(sum.queries)}
	sum.taken = make([]bool, len(kept))
	sum.index = make(map[string]int, len(kept))
	for i, e := range kept {
		name := strings.Clone(e.Name)
		sum.logged = append(sum.logged, Entry{name, e.Count})
		sum.index[name] = i
		sum.rest.Queries -= float64(e.Count)
	}
	return sum
}
