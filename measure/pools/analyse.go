package pools

import (
	"cmp"
	"fmt"
	"maps"
	"net/netip"
	"slices"
)

// The ASes of Google and OpenDNS. Others off-load to them, which would make one
// pool of unrelated operators, so the paper leaves such pairs out.
var publicASes = []uint32{15169, 36692}

// Result is what a log shows.
type Result struct {
	Simulated bool          `json:"simulated"`
	Counts    counts        `json:"counts"`
	Resolvers []*resolver   `json:"resolvers"`
	Vantages  [][]string    `json:"vantages"`
	Overlaps  []overlap     `json:"overlaps"`
	Classes   map[Class]int `json:"classes"`
	Pools     []pool        `json:"pools"`
	Warnings  []string      `json:"warnings"`
}

// counts tells what became of the probes that the server saw. All from Pairs to
// Foreign add up to Probes.
type counts struct {
	Queries    int `json:"queries"`
	Probes     int `json:"probes"`
	Pairs      int `json:"pairs"`
	Ambiguous  int `json:"ambiguous"`
	Incomplete int `json:"incomplete"`
	ThirdParty int `json:"third_party"`
	Foreign    int `json:"foreign"` // of no run that the log knows
	Addresses  int `json:"addresses"`
	Lone       int `json:"lone"` // initiators that used only themselves
}

type analysis struct {
	Result
	locate     func(netip.Addr) (Place, error)
	unlocated  error
	places     map[netip.Addr]Place
	byTarget   map[targetID]*resolver
	initiators map[netip.Addr]initiator
}

// Analyse finds the pools and the vantages in a log. Without locate, which may
// be nil, there are no ASes or distances.
func Analyse(log *Log, locate func(netip.Addr) (Place, error)) *Result {
	log.mu.Lock()
	targets, queries := slices.Clone(log.targets), slices.Clone(log.queries)
	a := &analysis{
		Result: Result{Simulated: log.simulated, Resolvers: []*resolver{}, Classes: map[Class]int{}, Pools: []pool{}, Warnings: []string{}},
		locate: locate, places: map[netip.Addr]Place{}, byTarget: map[targetID]*resolver{}, initiators: map[netip.Addr]initiator{},
	}
	log.mu.Unlock()

	a.enrol(targets)
	if len(targets) == 0 {
		a.enrolByNumber(queries)
	}
	for id, res := range resolutions(queries) {
		a.take(a.byTarget[id], res)
	}
	a.formPools()
	for _, r := range a.Resolvers {
		r.sumUp(a.places)
	}
	a.Counts.Addresses = len(a.places)
	a.Vantages, a.Overlaps = findVantages(a.Resolvers)
	a.warn(len(targets) > 0)
	return &a.Result
}

// enrol takes a name in several runs for one resolver, if its address is the same.
func (a *analysis) enrol(targets []target) {
	byName := map[string]*resolver{}
	for _, t := range targets {
		if r := byName[t.Name]; r != nil && r.Address != t.Address {
			t.Name += " (" + t.Address + ")"
		}
		r := byName[t.Name]
		if r == nil {
			r = &resolver{Name: t.Name, Address: t.Address, queries: map[netip.Addr]int{}}
			byName[t.Name], a.Resolvers = r, append(a.Resolvers, r)
		}
		r.Sent, r.Answered, r.Error = r.Sent+t.Sent, r.Answered+t.Answered, cmp.Or(t.Error, r.Error)
		a.byTarget[t.id()] = r
	}
}

// enrolByNumber serves a server's log, which knows resolvers only by their
// numbers. Those mean nothing from one run to another, so it takes the run that
// has the most queries.
func (a *analysis) enrolByNumber(queries []query) {
	var largest runID
	sizes := map[runID]int{}
	for _, q := range queries {
		sizes[q.Name.run]++
		if sizes[q.Name.run] > sizes[largest] {
			largest = q.Name.run
		}
	}
	numbers := map[int]bool{}
	for _, q := range queries {
		if q.Name.run == largest {
			numbers[q.Name.resolver] = true
		}
	}
	for _, n := range slices.Sorted(maps.Keys(numbers)) {
		a.enrol([]target{{Run: largest, Number: n, Name: fmt.Sprintf("#%d", n)}})
	}
}

func (a *analysis) take(r *resolver, res resolution) {
	a.Counts.Probes++
	a.Counts.Queries += res.queries
	if r == nil {
		a.Counts.Foreign++
		return
	}
	r.saw(res)
	first, second := a.place(res.first.From).AS, a.place(res.second.From).AS
	switch {
	case res.pairing == ambiguous:
		a.Counts.Ambiguous++
	case res.pairing == incomplete:
		a.Counts.Incomplete++
	case first != 0 && second != 0 && slices.Contains(publicASes, first) != slices.Contains(publicASes, second):
		a.Counts.ThirdParty++
	default:
		a.Counts.Pairs++
		r.Pairs++
		in, known := a.initiators[res.first.From]
		if !known {
			in = initiator{map[netip.Addr]int{}, map[string]bool{}}
			a.initiators[res.first.From] = in
		}
		in.seconds[res.second.From]++
		in.resolvers[r.Name] = true
	}
}

func (a *analysis) place(addr netip.Addr) Place {
	place, known := a.places[addr]
	if known || !addr.IsValid() {
		return place
	}
	if a.locate != nil {
		var err error
		place, err = a.locate(addr)
		a.unlocated = cmp.Or(a.unlocated, err)
	}
	a.places[addr] = place
	return place
}

func (a *analysis) formPools() {
	for _, addr := range slices.SortedFunc(maps.Keys(a.initiators), netip.Addr.Compare) {
		if p, ok := newPool(addr, a.initiators[addr], a.places); ok {
			a.Pools = append(a.Pools, p)
		} else {
			a.Counts.Lone++
		}
	}
	classify(a.Pools)
	for _, class := range classes {
		a.Classes[class] = 0
	}
	for _, p := range a.Pools {
		a.Classes[p.Class]++
	}
}

func (a *analysis) warn(named bool) {
	add := func(text string) { a.Warnings = append(a.Warnings, text) }
	switch {
	case a.Counts.Probes == a.Counts.Foreign:
		add("The log has no query for these probes. If the server ran elsewhere, give its log too.")
	case !named:
		add("Without the prober's log, resolvers are known by their numbers and only the largest run is read.")
	}
	located := slices.ContainsFunc(slices.Collect(maps.Values(a.places)), func(p Place) bool { return p != Place{} })
	switch {
	case a.unlocated != nil:
		add(fmt.Sprintf("ASes or places may be missing: %v.", a.unlocated))
	case a.locate != nil && len(a.places) > 0 && !located:
		add("The MaxMind-format files give no AS or place for any of the addresses.")
	}
}
