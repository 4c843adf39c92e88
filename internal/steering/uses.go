package steering

import (
	"iter"
	"math"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/activedns/activedns/internal/clock"
	"github.com/activedns/activedns/table"
)

// inUseFor is how long after its last query a name counts as in use.
const inUseFor = 10 * time.Minute

// use is a record that the clients of one block are asking for.
type use struct {
	key   table.Key
	block int // its Index

	gone    atomic.Bool
	queries atomic.Uint64
	demand  atomic.Uint64 // the bits of what recent returns
	turns   atomic.Uint64 // of its rotating addresses
	plan    atomic.Pointer[Plan]
	listed  atomic.Pointer[Plan] // the last that Replanned gave
	owner   atomic.Pointer[ownerAnswer]

	mu         sync.Mutex    // guards these two
	refreshing chan struct{} // closed when the refresh under way ends
	retryAt    time.Time     // after a refresh that got no answer

	// These belong to review.
	counted   uint64
	lastAsked time.Time
	queued    time.Time // when a recheck was last asked for
}

type useKey struct {
	table.Key
	block int
}

// uses is bounded by the table, since only its records are ever in use.
type uses struct {
	byKey sync.Map // a *use for each useKey

	mu   sync.Mutex // guards list; a query takes it only when a name comes into use
	list []*use     // far quicker to go through than the map; what it has is never overwritten
}

func (all *uses) find(key table.Key, block int) *use {
	found, _ := all.byKey.Load(useKey{key, block})
	u, _ := found.(*use)
	return u
}

func (all *uses) get(key table.Key, block int) *use {
	if u := all.find(key, block); u != nil {
		return u
	}
	key.Name = strings.Clone(key.Name)
	stored, known := all.byKey.LoadOrStore(useKey{key, block}, &use{key: key, block: block})
	u := stored.(*use)
	if !known {
		all.mu.Lock()
		defer all.mu.Unlock()
		all.list = append(all.list, u)
	}
	return u
}

// all is for work in the background, and rests as it goes.
func (all *uses) all() iter.Seq[*use] {
	return func(yield func(*use) bool) {
		all.mu.Lock()
		list := all.list
		all.mu.Unlock()
		var shift clock.Shift
		for _, u := range list {
			shift.Step()
			if !u.gone.Load() && !yield(u) {
				return
			}
		}
	}
}

func (all *uses) remove(gone []*use) {
	if len(gone) == 0 {
		return
	}
	for _, u := range gone {
		all.byKey.Delete(useKey{u.key, u.block})
		u.gone.Store(true)
		u.adopt(nil)
	}
	all.mu.Lock()
	defer all.mu.Unlock()
	all.list = slices.DeleteFunc(slices.Clone(all.list), func(u *use) bool { return u.gone.Load() })
}

// adopt ends the plan before. Review sees only the present plan of a present use,
// so no other may be left under lease.
func (u *use) adopt(p *Plan) {
	if before := u.plan.Swap(p); before != nil {
		before.ended.Store(1)
	}
	if p != nil && u.gone.Load() {
		p.ended.Store(1)
	}
}

// recent returns the queries so far, of which each counts less as it ages.
func (u *use) recent() float64 { return math.Float64frombits(u.demand.Load()) }

// idle counts the queries since the last review, and reports whether the name has gone out of use.
func (u *use) idle(now time.Time) bool {
	const decay = 1 - float64(reviewEvery)/float64(inUseFor)
	queries := u.queries.Load()
	u.demand.Store(math.Float64bits(u.recent()*decay + float64(queries-u.counted)))
	if queries != u.counted || u.lastAsked.IsZero() {
		u.counted, u.lastAsked = queries, now
	}
	return now.Sub(u.lastAsked) > inUseFor
}

// Use is a record that the clients of one block are asking for, at one moment.
type Use struct {
	Key     table.Key
	Block   int    // its Index
	Queries uint64 // since it came into use
	Plan    *Plan  // nil while it waits for the owner's answer
}

// InUse lists the records in use, in no order.
func (s *Stage) InUse() []Use {
	var list []Use
	for u := range s.uses.all() {
		list = append(list, Use{u.key, u.block, u.queries.Load(), u.plan.Load()})
	}
	return list
}

// Replanned lists those whose plan has changed since it was last called.
func (s *Stage) Replanned() []Use {
	var list []Use
	for u := range s.uses.all() {
		if plan := u.plan.Load(); plan != u.listed.Load() {
			u.listed.Store(plan)
			list = append(list, Use{u.key, u.block, u.queries.Load(), plan})
		}
	}
	return list
}

// AddQueries treats the queries of another server's clients as our own.
func (s *Stage) AddQueries(key table.Key, queries uint64) {
	_, known := s.cfg.Table.Revision(key)
	if block := s.Primary(key.Name); known && block != nil {
		s.uses.get(key, block.Index).queries.Add(queries)
	}
}
