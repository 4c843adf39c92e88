package engine

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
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
	absent  map[table.Key]absence // of those, the ones that had no address
	unread  []string              // a sentence for each seed that cannot be opened
	seeded  atomic.Bool           // whether the first names have been queued
	reseeds chan struct{}
}

func newRoster() roster {
	return roster{names: map[string]bool{}, absent: map[table.Key]absence{}, reseeds: make(chan struct{}, 1)}
}

func (r *roster) reset() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.seeded.Store(false)
	clear(r.names)
	clear(r.absent)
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
			for _, key := range table.KeysOf(name) {
				delete(r.absent, key)
			}
			removed = append(removed, name)
		}
	}
	return removed
}

// absence spaces the looks at a name that had no address, and that clients ask for.
type absence struct {
	next time.Time
	gap  time.Duration
}

const firstAbsence, lastAbsence = 30 * time.Second, time.Hour

func (r *roster) noteAbsent(key table.Key, now time.Time) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.names[key.Name] {
		gap := min(max(2*r.absent[key].gap, firstAbsence), lastAbsence)
		r.absent[key] = absence{next: now.Add(gap), gap: gap}
	}
}

// retryAbsent reports, once, that it is time for the next look.
func (r *roster) retryAbsent(key table.Key, now func() time.Time) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	a, ok := r.absent[key]
	if !ok || now().Before(a.next) {
		return false
	}
	r.absent[key] = absence{next: now().Add(lastAbsence), gap: a.gap}
	return true
}

// reseed has the seed files and the table read again, after a reload or an import.
func (r *roster) reseed() {
	select {
	case r.reseeds <- struct{}{}:
	default:
	}
}

// schedule decides which names are measured, and when.
func (e *Engine) schedule(ctx context.Context) {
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
			e.adopt()
			e.take(e.names.Names())
		case <-cycles.C:
			e.nextCycle(ctx)
		case <-ctx.Done():
			return
		}
	}
}

func (e *Engine) readSeeds(ctx context.Context) {
	warnings := e.names.ReadSeeds(ctx)
	if ctx.Err() != nil {
		return
	}
	var unread []string
	for _, warning := range warnings {
		e.host.Log.Warningf("seed: %v", warning)
		if errors.Is(warning, fs.ErrNotExist) || errors.Is(warning, fs.ErrPermission) {
			unread = append(unread, fmt.Sprintf("A seed cannot be read: %v. Mend that, and reload.", warning))
		}
	}
	e.roster.mu.Lock()
	defer e.roster.mu.Unlock()
	e.roster.unread = unread
}

func (r *roster) unreadSeeds() []string {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.unread
}

// adopt takes the names that the table already has. A restart repeats only the
// work that is unfinished, or that would not last until the next cycle.
func (e *Engine) adopt() {
	now, digest := e.host.Now(), e.cfg.digest()
	var absent []table.Key
	adopted := map[string]bool{}
	for record := range e.table.All() {
		if e.cfg.Policy.Screen(record.Name) != "" {
			e.table.Remove(record.Key)
			continue
		}
		if !adopted[record.Name] && !e.roster.add(record.Name) {
			continue
		}
		if !adopted[record.Name] {
			adopted[record.Name] = true
			other := table.Key{Name: record.Name, Family: table.IPv6 - record.Family}
			if _, ok := e.table.Revision(other); !ok {
				absent = append(absent, other)
			}
		}
		if record.Measured.IsZero() || record.Settings != digest && record.Settings != 0 || record.Verify != e.cfg.Policy.VerifyFor(record.Name) {
			e.queue.add(task{key: record.Key, whole: true}, fresh)
		} else if record.Status != table.Ready || now.Sub(record.Measured).Abs() > e.cfg.Names.Cycle/2 {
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
			for _, key := range table.KeysOf(name) {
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
	for _, u := range e.Steering.InUse() {
		names = append(names, u.Key.Name)
	}
	wanted := setOf(names)
	e.dismiss(e.roster.shrink(wanted, 0))
	for _, key := range e.table.Keys() {
		if !wanted[key.Name] {
			e.table.Remove(key)
		}
	}
	e.take(names)
	for _, key := range table.KeysOf(names...) {
		if e.roster.has(key.Name) && !e.queue.busyWith(key) {
			e.queue.add(task{key: key, whole: true}, cycle)
		}
	}
}

func (e *Engine) dismiss(names []string) {
	for _, key := range table.KeysOf(names...) {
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
