package engine

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/activedns/activedns/table"
)

const (
	// Live traffic is looked at every minLook. Where that takes long, it gets
	// 1/lookRest of the time, but no less than a look every maxLook.
	minLook  = 2 * time.Second
	maxLook  = 30 * time.Second
	lookRest = 30
)

// roster is the names that have been taken.
type roster struct {
	mu      sync.Mutex
	names   map[string]bool
	seeded  atomic.Bool // whether the first names have been queued
	reseeds chan struct{}
}

func newRoster() roster {
	return roster{names: map[string]bool{}, reseeds: make(chan struct{}, 1)}
}

// add reports whether the name is new.
func (r *roster) add(name string) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	had := r.names[name]
	r.names[name] = true
	return !had
}

func (r *roster) has(name string) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.names[name]
}

func (r *roster) len() int {
	r.mu.Lock()
	defer r.mu.Unlock()
	return len(r.names)
}

// shrink removes names that are not to be kept until no more than limit are
// left, and returns them.
func (r *roster) shrink(keep map[string]bool, limit int) []string {
	r.mu.Lock()
	defer r.mu.Unlock()
	var removed []string
	for name := range r.names {
		if len(r.names) <= limit {
			break
		}
		if !keep[name] {
			delete(r.names, name)
			removed = append(removed, name)
		}
	}
	return removed
}

// reseed has the seed files read again, as an operator who reloads expects.
func (r *roster) reseed() {
	select {
	case r.reseeds <- struct{}{}:
	default:
	}
}

// schedule decides which names are measured, and when.
func (e *Engine) schedule(ctx context.Context) {
	select {
	case <-e.keeper.tried:
	case <-ctx.Done():
		return
	}
	e.readSeeds(ctx)
	e.adopt()
	e.take(e.names.Names())
	e.roster.seeded.Store(true)

	cycles, look := time.NewTicker(e.cfg.Names.Cycle), time.NewTimer(minLook)
	defer cycles.Stop()
	defer look.Stop()
	for {
		select {
		case <-look.C:
			began := time.Now()
			if e.names.Changed() {
				e.take(e.names.Names())
			}
			look.Reset(min(max(minLook, time.Since(began)*lookRest), maxLook))
		case <-e.roster.reseeds:
			e.readSeeds(ctx)
			e.take(e.names.Names())
		case <-cycles.C:
			e.nextCycle(ctx)
		case <-ctx.Done():
			return
		}
	}
}

func (e *Engine) readSeeds(ctx context.Context) {
	for _, warning := range e.names.ReadSeeds(ctx) {
		if ctx.Err() == nil {
			e.host.Log.Warningf("seed: %v", warning)
		}
	}
}

// adopt takes the names that the table already has. A restart repeats only the
// work that is unfinished, or that would not last until the next cycle.
func (e *Engine) adopt() {
	now := e.host.Now()
	var absent []table.Key
	for record := range e.table.All() {
		if e.cfg.Policy.Screen(record.Name) != "" {
			e.table.Remove(record.Key)
			continue
		}
		if e.roster.add(record.Name) {
			other := table.Key{Name: record.Name, Family: table.IPv6 - record.Family}
			if _, ok := e.table.Revision(other); !ok {
				absent = append(absent, other)
			}
		}
		if record.Measured.IsZero() || record.Verify != e.cfg.Policy.VerifyFor(record.Name) {
			e.queue.add(task{key: record.Key, whole: true}, fresh)
		} else if now.Sub(record.Measured).Abs() > e.cfg.Names.Cycle/2 {
			e.queue.add(task{key: record.Key, whole: true}, cycle)
		}
	}
	// Most of these have no addresses, which costs one lookup to see again.
	for _, key := range absent {
		e.queue.add(task{key: key, whole: true}, cycle)
	}
}

// take queues the names that are new, in their order.
func (e *Engine) take(names []string) {
	for _, name := range names {
		if !e.roster.has(name) && e.cfg.Policy.Screen(name) == "" && e.roster.add(name) {
			for _, key := range keysOf(name) {
				e.queue.add(task{key: key, whole: true}, fresh)
			}
		}
	}
	e.queue.rank(names, promptJobs)
	if e.roster.len() > e.cfg.Names.MaxNames {
		e.dismiss(e.roster.shrink(setOf(names), e.cfg.Names.MaxNames))
	}
}

// nextCycle lets go of the names that are no longer wanted, and measures the rest again.
func (e *Engine) nextCycle(ctx context.Context) {
	e.names.EndCycle()
	e.readSeeds(ctx)
	if ctx.Err() != nil {
		return
	}
	names := e.names.Names()
	// Counts are not stored, so after a restart a name in use may still lack them.
	for _, u := range e.uses.all() {
		names = append(names, u.key.Name)
	}
	wanted := setOf(names)
	e.dismiss(e.roster.shrink(wanted, 0))
	for _, key := range e.table.Keys() {
		if !wanted[key.Name] {
			e.table.Remove(key)
		}
	}
	e.take(names)
	for _, key := range keysOf(names...) {
		if e.roster.has(key.Name) && !e.queue.busyWith(key) {
			e.queue.add(task{key: key, whole: true}, cycle)
		}
	}
}

func (e *Engine) dismiss(names []string) {
	for _, key := range keysOf(names...) {
		e.queue.drop(key)
		e.table.Remove(key)
	}
}

func setOf(names []string) map[string]bool {
	set := make(map[string]bool, len(names))
	for _, name := range names {
		set[name] = true
	}
	return set
}
