package distance

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"net/netip"
	"os"
	"slices"
	"time"

	"github.com/activedns/activedns/internal/atomicfile"
	"github.com/activedns/activedns/internal/subnet"
	"github.com/activedns/activedns/internal/textfile"
)

const (
	cacheKind   = "activedns distance graph"
	cacheFormat = 1
	// maxCacheBytes holds about 90,000 answers, and is less than textfile reads.
	maxCacheBytes = 15 << 20
	// maxSkew is how far ahead of our clock an answer may be dated.
	maxSkew = time.Minute
)

// entry is one answer, as the cache keeps it.
type entry struct {
	Resolver string       `json:"resolver"`
	Provider string       `json:"provider"`
	Subnet   netip.Prefix `json:"subnet"`
	Time     time.Time    `json:"time"`
	Scope    int          `json:"scope"`
	Replicas []netip.Addr `json:"replicas"`
}

func (e entry) valid() bool {
	return e.Subnet.IsValid() && e.Subnet == subnet.Of(e.Subnet.Addr()) &&
		e.Scope >= 0 && e.Scope <= e.Subnet.Addr().BitLen() && len(e.Replicas) <= maxReplicas &&
		!slices.ContainsFunc(e.Replicas, func(addr netip.Addr) bool { return !addr.IsValid() })
}

// recall puts the cache into the graph, and returns how many answers served.
func (s *survey) recall() (recalled int, err error) {
	if s.Cache == "" {
		return 0, nil
	}
	entries, err := readCache(s.Cache)
	if err != nil {
		return 0, fmt.Errorf("%w; it is left as it is: move it away, or use another cache or none", err)
	}
	resolver := s.Resolver.String()
	for _, e := range s.current(entries) {
		number := slices.IndexFunc(s.providers, func(p *provider) bool { return p.name == e.Provider })
		if number >= 0 && e.Resolver == resolver {
			s.graph.add(number, e)
			recalled++
		}
	}
	return recalled, nil
}

// remember reads the file again, as another run may have written it since.
func (s *survey) remember() error {
	if s.Cache == "" || len(s.learned) == 0 {
		return nil
	}
	entries, err := readCache(s.Cache)
	if err != nil {
		return err
	}
	text, err := encodeCache(s.current(append(s.learned, entries...)), maxCacheBytes)
	if err != nil {
		return err
	}
	return atomicfile.Write(s.Cache, text)
}

// current returns the latest fresh answer to each question, the newest first.
func (s *survey) current(entries []entry) []entry {
	type key struct {
		resolver, provider string
		subnet             netip.Prefix
	}
	now, seen := s.Clock.Now(), map[key]bool{}
	slices.SortStableFunc(entries, func(a, b entry) int { return b.Time.Compare(a.Time) })
	var kept []entry
	for _, e := range entries {
		k, age := key{e.Resolver, e.Provider, e.Subnet}, now.Sub(e.Time)
		if age >= -maxSkew && age <= s.CacheAge && !seen[k] {
			kept, seen[k] = append(kept, e), true
		}
	}
	return kept
}

// readCache takes a file that is missing or empty for a cache with no answers.
func readCache(path string) ([]entry, error) {
	if info, err := os.Stat(path); errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	} else if err == nil && !info.Mode().IsRegular() {
		return nil, fmt.Errorf("the cache %s is not a regular file", path)
	}
	text, err := textfile.Read(path)
	if err != nil {
		return nil, fmt.Errorf("the cache cannot be read: %w", err)
	}
	if len(text) == 0 {
		return nil, nil
	}
	var file struct {
		Kind    string          `json:"kind"`
		Format  int             `json:"format"`
		Answers json.RawMessage `json:"answers"` // whose form depends on the format
	}
	switch err := json.Unmarshal(text, &file); {
	case err != nil:
		return nil, fmt.Errorf("%s is damaged, or is not a cache of distances: %w", path, err)
	case file.Kind != cacheKind || file.Format < 1:
		return nil, fmt.Errorf("%s is not a cache of distances", path)
	case file.Format > cacheFormat:
		return nil, fmt.Errorf("the cache %s has format %d, from a newer version; this one reads format %d", path, file.Format, cacheFormat)
	}
	var entries []entry
	if err := json.Unmarshal(file.Answers, &entries); err != nil {
		return nil, fmt.Errorf("the cache %s is damaged: %w", path, err)
	}
	if i := slices.IndexFunc(entries, func(e entry) bool { return !e.valid() }); i >= 0 {
		return nil, fmt.Errorf("the cache %s is damaged at answer %d", path, i+1)
	}
	return entries, nil
}

// encodeCache puts one answer on each line, for as many as fit in limit bytes.
func encodeCache(entries []entry, limit int) ([]byte, error) {
	const end = "\n]}\n"
	text := bytes.NewBufferString(fmt.Sprintf(`{"kind":%q,"format":%d,"answers":[`, cacheKind, cacheFormat))
	separator := "\n"
	for _, e := range entries {
		line, err := json.Marshal(e)
		if err != nil {
			return nil, err
		}
		if text.Len()+len(separator)+len(line)+len(end) > limit {
			break
		}
		text.WriteString(separator)
		text.Write(line)
		separator = ",\n"
	}
	text.WriteString(end)
	return text.Bytes(), nil
}
