package monitor

import (
	"cmp"
	"math"
	"net/netip"
	"slices"
	"time"

	"github.com/activedns/activedns/internal/dnsname"
	"github.com/activedns/activedns/internal/probe"
	"github.com/activedns/activedns/internal/subnet"
	"github.com/activedns/activedns/table"
)

// The parts of the probe rate that the watch may take, and likewise of the rate of
// one network or domain.
const (
	servedShare = 1.0 / 3 // for the checks that every served address must have
	sampleShare = 0.55    // for the samples of the most asked
	rivalShare  = 0.1     // for the owners' addresses
	watchShare  = 0.8     // for all of these; the rest is for measuring
	// leastRivalShare is what the samples leave for the owners' addresses.
	leastRivalShare = 0.03
)

const (
	// maxSampled is how many of the most asked addresses are sampled between their checks.
	maxSampled = 1000
	// At leastSampleGap, a loss of 15% shows within 100 seconds for all but one address in 600.
	leastSampleGap = 2500 * time.Millisecond
	// An address is asked for a site every headEvery, or if it is sampled every sampledHeadEvery.
	headEvery, sampledHeadEvery = 5 * time.Minute, time.Minute
)

// Coverage is how much of what is in use is being watched.
type Coverage struct {
	Watched int // addresses
	Sampled int // those of them that are also watched for loss
	// Unwatched counts the records that would be steered, if the probe rate were Needed.
	Unwatched int
	Needed    float64
	// SlowSweep is how long a sweep takes, if the probe rate does not let it keep to its interval.
	SlowSweep time.Duration

	share float64 // of the probe rate
}

// Coverage returns that of the moment.
func (m *Monitor) Coverage() Coverage {
	coverage := *m.coverage.Load()
	coverage.SlowSweep = time.Duration(m.slowSweep.Load())
	return coverage
}

// duty is what one address gets of the watch. It does not change once it is planned.
type duty struct {
	Target                  // for its most asked name, but with the Demand of all and their weightiest Role
	names     []string      // that one first
	sampleGap time.Duration // zero if it is not sampled
}

// cost is the probes a second of an address's checks.
func (t Target) cost() float64 {
	if t.Role == Rival {
		return perSecond(watchEvery)
	}
	return perSecond(watchEvery) + perSecond(headEvery)
}

func perSecond(gap time.Duration) float64 { return 1 / gap.Seconds() }

// load is probes a second, as the prober's limits count them.
type load struct {
	all      float64
	networks map[netip.Prefix]float64
	domains  map[string]float64
}

func newLoad() *load {
	return &load{networks: map[netip.Prefix]float64{}, domains: map[string]float64{}}
}

// place is the two narrow limits that the probes of a target fall under.
type place struct {
	network netip.Prefix
	domain  string
}

func placeOf(t Target) place { return place{subnet.Of(t.Addr.Addr()), dnsname.Registered(t.Name)} }

func (l *load) add(at place, probes float64) {
	l.all += probes
	l.networks[at.network] += probes
	l.domains[at.domain] += probes
}

// needs returns the least probe rate that has room for some more probes at a place.
func (l *load) needs(at place, more float64) float64 {
	return max(l.all+more, (max(l.networks[at.network], l.domains[at.domain])+more)/probe.NarrowShare)
}

// allotment is the watch's probes, shared out among the addresses in use.
type allotment struct {
	Coverage
	duties []*duty // the most pressing first
	// covered has each record that is or would be steered, and whether it may be.
	covered map[table.Key]bool

	rate   float64
	load   *load
	byAddr map[netip.AddrPort]*duty
}

func allot(inUse []Target, rate float64) *allotment {
	a := &allotment{rate: rate, load: newLoad(), covered: map[table.Key]bool{}, byAddr: map[netip.AddrPort]*duty{}}
	a.allotServed(inUse)
	a.allotSamples()
	a.allotRivals(inUse)
	a.Watched, a.share = len(a.duties), a.load.all/rate
	return a
}

func (a *allotment) admit(t Target, at place) {
	d := &duty{Target: t, names: []string{t.Name}}
	a.byAddr[t.Addr], a.duties = d, append(a.duties, d)
	a.load.add(at, t.cost())
}

// join lets a name share the watch of an address. The RTT that would make a choice
// wrong soonest counts: the least of a served address, and the most of a rival.
func (d *duty) join(t Target) {
	d.names = append(d.names, t.Name)
	switch {
	case t.Role == Chosen:
		d.Role, d.RTT, d.Demand = Chosen, min(d.RTT, t.RTT), d.Demand+t.Demand
	case d.Role != Chosen:
		d.RTT = max(d.RTT, t.RTT)
	}
}

func (a *allotment) allotServed(inUse []Target) {
	wanted, counted := newLoad(), map[netip.AddrPort]bool{}
	for _, t := range inUse {
		if t.Role == Rival {
			continue
		}
		covered, seen := a.covered[t.key()]
		covered = covered || !seen
		if d := a.byAddr[t.Addr]; d != nil {
			d.join(t)
			a.covered[t.key()] = covered
			continue
		}
		at := placeOf(t)
		if !counted[t.Addr] {
			counted[t.Addr] = true
			a.Needed = max(a.Needed, math.Ceil(wanted.needs(at, t.cost())/servedShare))
			wanted.add(at, t.cost())
		}
		covered = covered && a.load.needs(at, t.cost()) <= a.rate*servedShare
		a.covered[t.key()] = covered
		if covered {
			a.admit(t, at)
		}
	}
	for _, covered := range a.covered {
		if !covered {
			a.Unwatched++
		}
	}
}

// allotSamples gives the most asked equal parts of what each of their limits has left.
func (a *allotment) allotSamples() {
	chosen := slices.DeleteFunc(slices.Clone(a.duties), func(d *duty) bool { return d.Role != Chosen })
	slices.SortStableFunc(chosen, func(x, y *duty) int { return cmp.Compare(y.Demand, x.Demand) })
	chosen = chosen[:min(len(chosen), maxSampled)]
	sharers, places := newLoad(), make([]place, len(chosen))
	for i, d := range chosen {
		places[i] = placeOf(d.Target)
		sharers.add(places[i], 1)
	}
	part := func(rate, taken, sharers float64) float64 {
		return min(rate*sampleShare, rate*(watchShare-leastRivalShare)-taken) / sharers
	}
	narrow, heads := a.rate*probe.NarrowShare, perSecond(sampledHeadEvery)-perSecond(headEvery)
	parts := make([]float64, len(chosen))
	for i, at := range places {
		parts[i] = min(perSecond(leastSampleGap)+heads, part(a.rate, a.load.all, sharers.all),
			part(narrow, a.load.networks[at.network], sharers.networks[at.network]), part(narrow, a.load.domains[at.domain], sharers.domains[at.domain]))
	}
	for i, d := range chosen {
		if parts[i] > heads {
			d.sampleGap = time.Duration(float64(time.Second) / (parts[i] - heads))
			a.load.add(places[i], parts[i])
			a.Sampled++
		}
	}
}

func (a *allotment) allotRivals(inUse []Target) {
	left := a.rate * rivalShare
	for _, t := range inUse {
		if covered, steered := a.covered[t.key()]; t.Role != Rival || steered && !covered {
			continue
		}
		if d := a.byAddr[t.Addr]; d != nil {
			d.join(t)
		} else if left >= t.cost() && a.load.needs(placeOf(t), t.cost()) <= a.rate*watchShare {
			left -= t.cost()
			a.admit(t, placeOf(t))
		}
	}
}
