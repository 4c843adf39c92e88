package recent

import (
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/dnsname"
	"github.com/activedns/activedns/internal/pipeline"
)

const (
	// A failure is kept for failureLife, unless maxFailures names have failed since.
	failureLife, maxFailures = 7 * 24 * time.Hour, 8192
	// Past maxOfZone, the names of one domain count together, so that a flood there pushes out no others.
	maxOfZone = 64
	// maxOutages are kept for a name. Failures less than outageGap apart are one.
	maxOutages, outageGap = 8, 5 * time.Minute
	maxTypes, maxCause    = 4, 300
)

// Failure is a name that has failed. Its JSON is that of the admin API.
type Failure struct {
	Name    string    `json:"name"` // "*.example.com" stands for the rest of that domain
	Count   uint64    `json:"count"`
	Cause   string    `json:"cause"` // the latest
	Last    time.Time `json:"last"`
	Types   []string  `json:"types"`
	Outages []Outage  `json:"outages"` // the latest last
}

// Outage is a run of failures.
type Outage struct {
	From  time.Time `json:"from"`
	Until time.Time `json:"until"`
	Count uint64    `json:"count"`
	Cause string    `json:"cause"`
}

type failures struct {
	mu     sync.Mutex
	byName map[string]*Failure
	ofZone map[string]int
}

func (all *failures) note(a pipeline.Answers, now time.Time) {
	all.mu.Lock()
	defer all.mu.Unlock()
	f := all.of(a.Name)
	f.Count, f.Cause, f.Last = f.Count+uint64(a.Count), a.Cause[:min(len(a.Cause), maxCause)], now.UTC()
	if qtype := dns.Type(a.Type).String(); len(f.Types) < maxTypes && !slices.Contains(f.Types, qtype) {
		f.Types = append(f.Types, qtype)
	}
	if n := len(f.Outages); n == 0 || now.Sub(f.Outages[n-1].Until) > outageGap {
		f.Outages = append(f.Outages[max(n+1-maxOutages, 0):], Outage{From: f.Last})
	}
	o := &f.Outages[len(f.Outages)-1]
	o.Until, o.Count, o.Cause = f.Last, o.Count+uint64(a.Count), f.Cause
}

func (all *failures) of(name string) *Failure {
	zone := dnsname.Registered(name)
	if all.byName[name] == nil && all.ofZone[zone] >= maxOfZone {
		name = "*." + zone
	}
	if all.byName[name] == nil {
		if all.byName == nil || len(all.byName) == maxFailures {
			all.makeRoom()
		}
		all.byName[name] = &Failure{Name: name}
		all.ofZone[zone]++
	}
	return all.byName[name]
}

// makeRoom keeps the later half.
func (all *failures) makeRoom() {
	latest := slices.SortedFunc(maps.Values(all.byName), func(a, b *Failure) int { return b.Last.Compare(a.Last) })
	all.byName, all.ofZone = map[string]*Failure{}, map[string]int{}
	for _, f := range latest[:len(latest)/2] {
		all.byName[f.Name] = f
		all.ofZone[dnsname.Registered(f.Name)]++
	}
}

// Failures returns those of the names that match, in no order.
func (l *Log) Failures(now time.Time, match func(name string) bool) (list []Failure) {
	l.failures.mu.Lock()
	defer l.failures.mu.Unlock()
	for _, f := range l.failures.byName {
		if now.Sub(f.Last) < failureLife && match(f.Name) {
			list = append(list, Failure{f.Name, f.Count, f.Cause, f.Last, slices.Clone(f.Types), slices.Clone(f.Outages)})
		}
	}
	return list
}
