package admin

import (
	"cmp"
	"net/http"
	"net/netip"
	"slices"
	"time"

	"github.com/activedns/activedns/table"
)

const (
	maxBuckets = 72
	// An address flaps if one name has evicted it this often: it came back in between.
	flapsFrom   = 3
	maxFlapping = 20
)

// bucketWidths are round, and the last fits the whole history into maxBuckets.
var bucketWidths = []time.Duration{
	5 * time.Second, 15 * time.Second, time.Minute, 5 * time.Minute, 30 * time.Minute, time.Hour, 3 * time.Hour, 12 * time.Hour,
}

// EvictionSummary is the reply of GET /api/evictions/summary.
type EvictionSummary struct {
	Seconds  int        `json:"bucket_seconds"`
	Buckets  []Bucket   `json:"buckets"`
	Flapping []Flapping `json:"flapping"`
	// These count the different ones.
	Names     int `json:"names"`
	Addresses int `json:"addresses"`
}

// Bucket counts the evictions from some time on.
type Bucket struct {
	Time   time.Time            `json:"time"`
	Counts map[table.Reason]int `json:"counts"`
}

// Flapping is an address that keeps coming and going.
type Flapping struct {
	Addr  netip.Addr `json:"address"`
	Times int        `json:"times"` // the most for any one name
	Names int        `json:"names"`
	Last  time.Time  `json:"last"`
}

func (a api) evictionSummary(r *http.Request) (EvictionSummary, error) {
	now := a.site.Now()
	f, err := readFilter(r.URL.Query(), now)
	if err != nil {
		return EvictionSummary{}, err
	}
	return summarize(a.matching(f), f, now), nil
}

func summarize(history []evicted, f filter, now time.Time) EvictionSummary {
	from, to := f.since, now
	if !f.until.IsZero() && f.until.Before(now) {
		to = f.until
	}
	if from.IsZero() {
		from = to.Add(-2 * time.Minute)
		if len(history) > 0 && history[0].Time.Before(from) {
			from = history[0].Time
		}
	}
	span := min(max(to.Sub(from), 0), table.HistoryAge)
	width := bucketWidths[slices.IndexFunc(bucketWidths, func(w time.Duration) bool { return span/w < maxBuckets })]
	from = to.Add(-span).Truncate(width)

	s := EvictionSummary{Seconds: int(width.Seconds()), Flapping: flapping(history)}
	for t := from; !t.After(to); t = t.Add(width) {
		s.Buckets = append(s.Buckets, Bucket{t.UTC(), map[table.Reason]int{}})
	}
	names, addrs := map[string]bool{}, map[netip.Addr]bool{}
	for _, e := range history {
		names[e.Name], addrs[e.Addr] = true, true
		s.Buckets[min(max(int(e.Time.Sub(from)/width), 0), len(s.Buckets)-1)].Counts[e.Reason]++
	}
	s.Names, s.Addresses = len(names), len(addrs)
	return s
}

func flapping(history []evicted) []Flapping {
	type pair struct {
		site, name string
		addr       netip.Addr
	}
	times, byAddr := map[pair]int{}, map[netip.Addr]Flapping{}
	for _, e := range history {
		f, p := byAddr[e.Addr], pair{e.site, e.Name, e.Addr}
		times[p]++
		if times[p] == 1 {
			f.Names++
		}
		f.Addr, f.Times, f.Last = e.Addr, max(f.Times, times[p]), e.Time
		byAddr[e.Addr] = f
	}
	all := []Flapping{}
	for _, f := range byAddr {
		if f.Times >= flapsFrom {
			all = append(all, f)
		}
	}
	slices.SortFunc(all, func(a, b Flapping) int {
		return cmp.Or(cmp.Compare(b.Times, a.Times), b.Last.Compare(a.Last), a.Addr.Compare(b.Addr))
	})
	return all[:min(len(all), maxFlapping)]
}
