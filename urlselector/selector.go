// Package urlselector decides which names are worth measuring. It counts live
// queries, reads query logs and top lists, and ranks the names in them.
//
// A [Selector] follows a running server. [Rank] reads files once. Names go in
// and come out in lower case, with no final dot.
package urlselector

import (
	"math"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/activedns/activedns/urlselector/internal/live"
)

const (
	defaultShare    = 0.10
	defaultMaxNames = 100_000
	defaultCycle    = 24 * time.Hour

	// history is the time in which a live count fades to 1/e.
	history = 7 * 24 * time.Hour
	// minLiveNames is the least room for live counts: about 25 MB when full.
	minLiveNames = 1 << 18
	// maxRequeried bounds the names re-queried in one cycle. More than this is
	// an outage, and the popular ones among them are taken by rank anyway.
	maxRequeried = 10_000
)

// Config says which names a Selector takes.
type Config struct {
	// Share is the part of the distinct names that is taken, from the most
	// asked down. It grows until it covers 99% of the queries. Zero means 0.10.
	Share float64
	// MaxNames bounds the result of Names. Zero means 100,000.
	MaxNames int
	// Seeds are files, globs and folders of lists and query logs.
	Seeds []string
	// Cycle is the time between calls of EndCycle. Zero means 24 hours.
	Cycle time.Duration
}

func (c Config) withDefaults() Config {
	if c.Share <= 0 {
		c.Share = defaultShare
	}
	if c.MaxNames <= 0 {
		c.MaxNames = defaultMaxNames
	}
	if c.Cycle <= 0 {
		c.Cycle = defaultCycle
	}
	c.Seeds = slices.Clone(c.Seeds)
	return c
}

// liveCapacity leaves room for MaxNames after the less asked half is dropped.
func (c Config) liveCapacity() int {
	return max(minLiveNames, 2*min(c.MaxNames, math.MaxInt/2))
}

// Selector merges live queries, seed files and re-queried names into the
// names to measure. It is safe for concurrent use.
type Selector struct {
	live *live.Counts

	reading sync.Mutex // held through ReadSeeds, which can take minutes
	files   []*seedFile

	mu     sync.Mutex
	config Config
	seeds  seeds
	// requeried holds this cycle's re-queried names, then the last one's.
	requeried [2]map[string]bool
	changed   bool // by anything but live queries
	// seedWaiting is set while an eligible name from a seed log is left out.
	seedWaiting bool
}

// New returns a Selector with no counts. Call ReadSeeds to read its seeds.
func New(config Config) *Selector {
	config = config.withDefaults()
	return &Selector{
		live:      live.New(config.liveCapacity()),
		config:    config,
		requeried: [2]map[string]bool{{}, {}},
	}
}

// Configure replaces the configuration and keeps the live counts. Call
// ReadSeeds afterwards: both Seeds and MaxNames bear on what it keeps.
func (s *Selector) Configure(config Config) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.config = config.withDefaults()
	s.live.SetCapacity(s.config.liveCapacity())
	s.changed = true
}

// Observe counts one query. It does not allocate for a name that it knows,
// and keeps neither the caller's string nor the client's address.
func (s *Selector) Observe(name string, client netip.Addr) {
	s.live.Observe(name, client, 1)
}

// ObserveMany counts several queries of one client, such as another server has seen.
// It reports whether enough clients have asked for the name, after which only the
// number of its queries matters.
func (s *Selector) ObserveMany(name string, client netip.Addr, queries uint32) (established bool) {
	return s.live.Observe(name, client, queries)
}

// Requery takes a name whatever its rank, from now to the end of the next cycle.
func (s *Selector) Requery(name string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if now := s.requeried[0]; name != "" && !now[name] && len(now) < maxRequeried {
		now[strings.Clone(name)] = true
		s.changed = true
	}
}

// Names returns the names that are taken now: those taken for their counts,
// most asked first, then the re-queried ones, then the seed lists in their
// order. A popular name stays until EndCycle, unless MaxNames pushes it out.
func (s *Selector) Names() []string {
	s.mu.Lock()
	defer s.mu.Unlock()
	choice := s.choose(true)
	for _, name := range choice.names[:choice.popular] {
		s.live.Take(name)
		s.seeds.take(name)
	}
	s.changed, s.seedWaiting = false, choice.seedWaiting
	return choice.names
}

// Changed reports whether Names may hold a name that it did not hold at its
// last call. It is cheap, but on a busy server it is nearly always true.
func (s *Selector) Changed() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	// Any query can move the edge of the top down to a name that waits there.
	asked, waiting := s.live.Changed()
	return s.changed || asked && (waiting || s.seedWaiting)
}

// EndCycle ages the live counts, so that about a week of history matters, and
// lets go of the names that are no longer popular.
func (s *Selector) EndCycle() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.live.Age(math.Exp(-float64(s.config.Cycle) / float64(history)))
	s.requeried = [2]map[string]bool{{}, s.requeried[0]}
	s.seeds.cycles++
	clear(s.seeds.taken)
	s.changed = true
}
