// Package simnet is a simulated internet, seen from one campus: name servers,
// public resolvers, CDNs and web hosts, with the hazards that steering meets.
//
// New returns a world to which a test adds hosts and sites. Generate builds one
// around a list of names. Either is a dnsclient.Exchanger and a probe.Network,
// and package wire puts either on real sockets. A world knows its own truth and
// keeps accounts of what it received, so that a test need not take the
// product's word for anything.
//
// Names may be given in any case, with or without the final dot. A mistake in
// building a world, such as changing a host that was never added, panics.
package simnet

import (
	"cmp"
	"context"
	"net/netip"
	"sync"
	"time"

	"github.com/activedns/activedns/internal/simnet/dice"
	"github.com/activedns/activedns/internal/simnet/geo"
)

const (
	defaultResolvers = 17
	maxResolvers     = 63 // the sources of an address are the bits of one word
)

// Options describes a world.
type Options struct {
	// Seed decides everything that is left to chance.
	Seed uint64
	// Now is the clock of caches, rates and certificates; nil means time.Now.
	Now func() time.Time
	// Sleep is how each call takes its simulated time. With none, a call returns
	// at once, even where nothing answers.
	Sleep func(context.Context, time.Duration) error
	// Resolvers is the number of public resolvers, at most 63; zero means 17.
	Resolvers int
	// Mix holds the weight of each kind of site that Generate makes; nil means
	// one that resembles a list of popular names.
	Mix map[Kind]int
	// Unlimited makes Generate leave out the resolver that drops queries above
	// a rate.
	Unlimited bool
	// WellMapped makes every CDN of Generate give the campus its nearest edge,
	// whatever the kind of site. The hazards stay.
	WellMapped bool
	// MissDelay makes a resolver take time over an answer that it has not cached.
	MissDelay bool
	// Steady takes away all jitter and loss, so that what goroutines measure does
	// not depend on their order.
	Steady bool
}

// World is one simulated internet. It is safe for concurrent use.
type World struct {
	seed  dice.Roll
	now   func() time.Time
	sleep func(context.Context, time.Duration) error

	missDelay, steady bool

	mu        sync.Mutex
	faults    Fault
	stalls    int // exchanges of a Starved host
	ech       echKey
	hosts     map[netip.Addr]*host
	added     int // hosts whose address AddHost chose
	root      *operator
	registry  *operator
	operators []*operator // those that host the zones below the TLDs
	zones     map[string]*zone
	records   map[string]*record
	parents   map[string]bool    // names that have a name below them
	sites     map[string]*site   // by the name that clients ask for
	users     map[string][]*site // by the name that holds their addresses
	order     []*site
	places    map[netip.Prefix]geo.Place // of the networks of edges
	uplinks   [Uplinks]uplink
	resolvers []*resolver
	forwarder *resolver
	asked     map[string]sources
	probes    map[netip.Addr]*Probes
}

// New returns a world with name servers and honest resolvers, but no sites.
func New(options Options) *World {
	w := &World{
		seed:    dice.Roll(options.Seed),
		now:     options.Now,
		sleep:   options.Sleep,
		hosts:   map[netip.Addr]*host{},
		zones:   map[string]*zone{},
		records: map[string]*record{},
		parents: map[string]bool{},
		sites:   map[string]*site{},
		users:   map[string][]*site{},
		places:  map[netip.Prefix]geo.Place{},
		asked:   map[string]sources{},
		probes:  map[netip.Addr]*Probes{},

		missDelay: options.MissDelay,
		steady:    options.Steady,
	}
	if w.now == nil {
		w.now = time.Now
	}
	if options.Resolvers < 0 || options.Resolvers > maxResolvers {
		panic("simnet: a world has from 1 to 63 public resolvers")
	}
	w.RotateECH()
	w.addNameServers()
	w.addResolvers(cmp.Or(options.Resolvers, defaultResolvers))
	return w
}

// Fault is a set of troubles with the campus's own way out.
type Fault uint8

// The faults. None comes between the campus and its forwarder.
const (
	NoICMP       Fault = 1 << iota // pings are dropped
	NoTCP                          // TCP is dropped
	NoIPv6                         // IPv6 is dropped
	NoUplink                       // everything is dropped
	Proxy                          // a transparent proxy accepts every connection to a web port
	NoPermission                   // in memory only: Ping fails with probe.ErrUnsent
	Busy                           // in memory only: the campus's host is so busy that pings seem BusyLag slower
	Starved                        // in memory only: it is busier still, so any probe or query may be held up, or time out
)

// BusyLag is how late a Busy host sees the reply to a ping.
const BusyLag = 10 * time.Millisecond

// SetFaults replaces the faults in force; zero mends them all.
func (w *World) SetFaults(faults Fault) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.faults = faults
}
