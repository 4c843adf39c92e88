package cdn

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"time"

	"github.com/activedns/activedns/internal/textfile"
)

const (
	historyFormat = 1
	// historyKind tells these lines from those of other files that have a format.
	historyKind = "measure cdn"
	// fullHistory leaves room for the largest run below what textfile reads.
	fullHistory = 12 << 20
	// maxStoredSites is the most that a run has for one CDN, and bounds the work of a test.
	maxStoredSites = 200
)

// History is a file of runs, one on each line.
type History struct {
	// Warnings tells of the lines that were cut off, which are skipped and kept.
	Warnings []error

	path string
	runs []storedRun // the oldest first
}

type storedRun struct {
	Format    int           `json:"format"`
	Kind      string        `json:"kind"`
	Time      time.Time     `json:"time"`
	Simulated bool          `json:"simulated"`
	Groups    []storedGroup `json:"groups"`
}

type storedGroup struct {
	CDN       string       `json:"cdn"`
	Family    family       `json:"family"`
	Sites     []string     `json:"sites"`
	Resolvers []storedPair `json:"resolvers"`
}

type storedPair struct {
	Name    string    `json:"name"`
	Mapping []float64 `json:"mapping_ms"` // for each site
	DNS     float64   `json:"dns_ms"`
	Hits    float64   `json:"hit_share"`
}

// ReadHistory reads a file of runs. One that does not exist has none.
func ReadHistory(path string) (*History, error) {
	text, err := textfile.Read(path)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	h := &History{path: path}
	for i, line := range bytes.Split(text, []byte("\n")) {
		line = bytes.TrimSpace(line)
		if len(line) == 0 || line[0] == '#' {
			continue
		}
		run, err := parseRun(line)
		switch {
		case err == nil:
			h.runs = append(h.runs, run)
		case cutOff(line):
			h.Warnings = append(h.Warnings, fmt.Errorf("%s:%d: the run is cut off, and is skipped", path, i+1))
		default:
			return nil, fmt.Errorf("%s:%d: %w", path, i+1, err)
		}
	}
	h.sort()
	return h, nil
}

func (h *History) sort() {
	slices.SortStableFunc(h.runs, func(a, b storedRun) int { return a.Time.Compare(b.Time) })
}

// cutOff reports whether a line starts as ours do, and is not whole.
func cutOff(line []byte) bool {
	start := fmt.Appendf(nil, `{"format":%d,"kind":%q`, historyFormat, historyKind)
	return (bytes.HasPrefix(line, start) || bytes.HasPrefix(start, line)) && textfile.CutShort(line)
}

func parseRun(line []byte) (run storedRun, err error) {
	// A field of another type leaves the rest filled in, so a newer format still shows.
	err = json.Unmarshal(line, &run)
	switch {
	case line[0] == '{' && !json.Valid(line):
		return run, fmt.Errorf("the line is not JSON: %w", err)
	case run.Kind != historyKind || run.Format < 1:
		return run, errors.New("this is not a run that measure cdn has stored")
	case run.Format > historyFormat:
		return run, fmt.Errorf("the run has format %d, and this version reads only format %d: use a newer activedns", run.Format, historyFormat)
	case err != nil:
		return run, fmt.Errorf("the run is damaged: %w", err)
	case run.Time.IsZero():
		return run, errors.New("the run has no time")
	}
	for _, g := range run.Groups {
		if !g.sound() {
			return run, fmt.Errorf("the run is damaged: its figures for %q do not fit together", g.CDN)
		}
	}
	return run, nil
}

func (g storedGroup) sound() bool {
	absurd := func(ms float64) bool { return ms < 0 || ms > float64(time.Hour.Milliseconds()) }
	return slices.Contains(families, g.Family) && len(g.Sites) > 0 && len(g.Sites) <= maxStoredSites &&
		!slices.ContainsFunc(g.Resolvers, func(p storedPair) bool {
			return len(p.Mapping) != len(g.Sites) || slices.ContainsFunc(p.Mapping, absurd) || absurd(p.DNS)
		})
}

// Len returns the number of runs.
func (h *History) Len() int { return len(h.runs) }

// Accepts says, before a run is made, why it could not be appended.
func (h *History) Accepts(simulated bool) error {
	if slices.ContainsFunc(h.runs, func(run storedRun) bool { return run.Simulated != simulated }) {
		return fmt.Errorf("%s: simulated and real runs cannot share a file", h.path)
	}
	if info, err := os.Stat(h.path); err == nil && info.Size() > fullHistory {
		return fmt.Errorf("%s has grown past %d MiB: start another file", h.path, fullHistory>>20)
	}
	return nil
}

// Append adds a run with one write, so runs that end together lose nothing.
func (h *History) Append(result *Result) error {
	run := result.stored()
	line, err := json.Marshal(run)
	if err != nil {
		return err
	}
	file, err := os.OpenFile(h.path, os.O_RDWR|os.O_APPEND|os.O_CREATE, 0o666)
	if err != nil {
		return err
	}
	if err := errors.Join(appendLine(file, line), file.Close()); err != nil {
		return err
	}
	h.runs = append(h.runs, run)
	h.sort()
	return nil
}

// appendLine writes in the encoding that an editor left the file in, and ends
// a last line that was left open.
func appendLine(file *os.File, line []byte) error {
	info, err := file.Stat()
	if err != nil {
		return err
	}
	head := make([]byte, 2)
	n, _ := file.ReadAt(head, 0) // a shorter file is in UTF-8
	encoder := textfile.Encoding(head[:n]).NewEncoder()
	newline, _ := encoder.Bytes([]byte("\n"))
	line, err = encoder.Bytes(append(line, '\n'))
	if err != nil {
		return err
	}
	tail := make([]byte, len(newline))
	if _, err := file.ReadAt(tail, info.Size()-int64(len(tail))); err == nil && !bytes.Equal(tail, newline) {
		line = append(newline, line...)
	}
	if _, err := file.Write(line); err != nil {
		return err
	}
	return file.Sync()
}

func (r *Result) stored() storedRun {
	run := storedRun{historyFormat, historyKind, r.Time, r.Simulated, nil}
	run.Groups = mapped(groupBy(r.Pairs, pair.scope), func(pairs []pair) storedGroup {
		return storedGroup{
			CDN: pairs[0].CDN, Family: pairs[0].Family,
			Sites: mapped(pairs[0].Sites, func(r reading) string { return r.Name }),
			Resolvers: mapped(pairs, func(p pair) storedPair {
				return storedPair{p.Resolver, mapped(p.Sites, mappingOf), p.DNS.P50, p.Cache.Hits.Share}
			}),
		}
	})
	return run
}
