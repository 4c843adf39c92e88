// Package live counts the queries that a running server receives, in bounded
// memory, and knows which names enough clients have asked for.
package live

import (
	"hash/maphash"
	"math"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/activedns/activedns/internal/dnsname"
)

const (
	// MinQueries from minClients make a name eligible, so that no single
	// client can send us probing, and nobody's private name goes abroad.
	MinQueries = 20
	minClients = 3
	// minLoopback is lower: an operator trying the server out is one client.
	minLoopback = 3

	// faded is what a week leaves of one query. A name keeps its standing
	// until its counts have faded that far below the thresholds.
	faded = 1 / math.E

	// shardCount keeps locks uncontended, and a shard small enough to be
	// pruned on the query path in well under a millisecond.
	shardCount = 256
)

// Counts is safe for concurrent use.
type Counts struct {
	seed     maphash.Seed
	perShard atomic.Int64
	shards   [shardCount]shard
}

type shard struct {
	mu      sync.Mutex
	entries map[string]*entry
	dropped Rest
	waiting int  // eligible names that are not taken
	asked   bool // a query has come since the last Visit
	_       [16]byte
}

type entry struct {
	queries  float64
	loopback float32
	// marks tell the first clients apart. Each is 16 bits of a keyed hash of
	// name and address: too few to recover the address or link two names.
	marks    [minClients - 1]uint16
	clients  uint8
	eligible bool
	taken    bool
}

// Rest sums up the names that were dropped to make room.
type Rest struct{ Names, Queries float64 }

// Name is one name's standing.
type Name struct {
	Name     string
	Queries  float64
	Eligible bool // enough clients have asked for it
	Taken    bool // Take was called for it in this cycle
}

// New returns counts that hold about capacity names.
func New(capacity int) *Counts {
	c := &Counts{seed: maphash.MakeSeed()}
	for i := range c.shards {
		c.shards[i].entries = map[string]*entry{}
	}
	c.SetCapacity(capacity)
	return c
}

// SetCapacity changes the bound. A shard that is over it shrinks as new names arrive.
func (c *Counts) SetCapacity(capacity int) {
	c.perShard.Store(int64(max(capacity/shardCount, 2)))
}

func (c *Counts) lock(name string) (*shard, uint64) {
	hash := maphash.String(c.seed, name)
	s := &c.shards[hash%shardCount]
	s.mu.Lock()
	return s, hash
}

// Observe counts the queries of one client, and reports whether the name is eligible.
func (c *Counts) Observe(name string, client netip.Addr, queries uint32) bool {
	if name == "" || len(name) > dnsname.MaxText {
		return false
	}
	s, hash := c.lock(name)
	defer s.mu.Unlock()
	e := s.entries[name]
	if e == nil {
		if int64(len(s.entries)) >= c.perShard.Load() {
			s.prune()
		}
		e = new(entry)
		s.entries[strings.Clone(name)] = e
	}
	s.asked = true
	e.queries += float64(queries)
	if client.IsLoopback() {
		e.loopback += float32(queries)
	}
	if e.clients < minClients && client.IsValid() {
		e.meet(uint16(maphash.Comparable(c.seed, asking{hash, client.As16()})))
	}
	if !e.eligible && e.reaches(1) {
		e.eligible = true
		if !e.taken {
			s.waiting++
		}
	}
	return e.eligible
}

type asking struct {
	name   uint64
	client [16]byte
}

func (e *entry) meet(mark uint16) {
	if slices.Contains(e.marks[:e.clients], mark) {
		return
	}
	if int(e.clients) < len(e.marks) {
		e.marks[e.clients] = mark
	}
	e.clients++
}

// reaches reports whether the counts reach this part of a threshold.
func (e *entry) reaches(part float64) bool {
	return float64(e.loopback) >= minLoopback*part || e.clients == minClients && e.queries >= MinQueries*part
}

// worth orders names for pruning. Eligible names outrank all others, so that
// one client cannot push them out by repeating its random names.
func (e *entry) worth() float64 {
	const standing = 1 << 40
	if e.eligible {
		return standing + e.queries
	}
	return e.queries
}

// prune drops the less asked half of the shard.
func (s *shard) prune() {
	worths := make([]float64, 0, len(s.entries))
	for _, e := range s.entries {
		worths = append(worths, e.worth())
	}
	slices.Sort(worths)
	half := len(worths) / 2
	edge := worths[half]
	below, _ := slices.BinarySearch(worths, edge)
	ties := half - below
	for name, e := range s.entries {
		switch worth := e.worth(); {
		case worth > edge, worth == edge && ties == 0:
			continue
		case worth == edge:
			ties--
		}
		if e.eligible && !e.taken {
			s.waiting--
		}
		s.dropped.Names++
		s.dropped.Queries += e.queries
		delete(s.entries, name)
	}
}

// Visit calls visit for every name, with part of the counts locked. If
// acknowledge is set, Changed then looks only at later queries.
func (c *Counts) Visit(acknowledge bool, visit func(Name)) Rest {
	var rest Rest
	c.each(func(s *shard) {
		for name, e := range s.entries {
			visit(Name{Name: name, Queries: e.queries, Eligible: e.eligible, Taken: e.taken})
		}
		s.asked = s.asked && !acknowledge
		rest.Names += s.dropped.Names
		rest.Queries += s.dropped.Queries
	})
	return rest
}

// Take marks a name as taken until the next Age.
func (c *Counts) Take(name string) {
	s, _ := c.lock(name)
	defer s.mu.Unlock()
	if e := s.entries[name]; e != nil && !e.taken {
		e.taken = true
		if e.eligible {
			s.waiting--
		}
	}
}

// Changed reports whether any query has come since the last acknowledged
// Visit, and whether any eligible name is still to be taken.
func (c *Counts) Changed() (asked, waiting bool) {
	c.each(func(s *shard) {
		asked = asked || s.asked
		waiting = waiting || s.waiting > 0
	})
	return asked, waiting
}

// Age multiplies every count by keep, and forgets the names that have faded.
func (c *Counts) Age(keep float64) {
	c.each(func(s *shard) {
		s.dropped = Rest{s.dropped.Names * keep, s.dropped.Queries * keep}
		s.waiting = 0
		for name, e := range s.entries {
			e.queries *= keep
			e.loopback *= float32(keep)
			e.taken = false
			switch {
			case e.queries < faded:
				delete(s.entries, name)
			case e.eligible && e.reaches(faded):
				s.waiting++
			case e.eligible:
				e.eligible, e.clients = false, 0
			}
		}
	})
}

func (c *Counts) each(do func(*shard)) {
	for i := range c.shards {
		s := &c.shards[i]
		s.mu.Lock()
		do(s)
		s.mu.Unlock()
	}
}
