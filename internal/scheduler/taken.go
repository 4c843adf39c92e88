package scheduler

import (
	"sync"
	"time"

	"github.com/activedns/activedns/table"
)

// taken is the names that are measured.
type taken struct {
	// absent holds an absence for each of their keys that had no address. It is
	// read without a lock, by every query for a name that the table lacks.
	absent sync.Map

	mu    sync.Mutex // guards names, and is held while absent gains or loses a key
	names map[string]bool
}

func (t *taken) reset() {
	t.mu.Lock()
	defer t.mu.Unlock()
	clear(t.names)
	t.absent.Clear()
}

// add reports whether the name is new.
func (t *taken) add(name string) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	had := t.names[name]
	t.names[name] = true
	return !had
}

func (t *taken) has(name string) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.names[name]
}

func (t *taken) len() int {
	t.mu.Lock()
	defer t.mu.Unlock()
	return len(t.names)
}

// shrink removes names that are not to be kept until no more than limit are
// left, and returns them.
func (t *taken) shrink(keep map[string]bool, limit int) []string {
	t.mu.Lock()
	defer t.mu.Unlock()
	var removed []string
	for name := range t.names {
		if len(t.names) <= limit {
			break
		}
		if !keep[name] {
			delete(t.names, name)
			for _, key := range table.KeysOf(name) {
				t.absent.Delete(key)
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

func (t *taken) noteAbsent(key table.Key, now time.Time) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.names[key.Name] {
		stored, _ := t.absent.Load(key)
		before, _ := stored.(absence)
		gap := min(max(2*before.gap, firstAbsence), lastAbsence)
		t.absent.Store(key, absence{next: now.Add(gap), gap: gap})
	}
}

// retryAbsent reports, once, that it is time for the next look.
func (t *taken) retryAbsent(key table.Key, now func() time.Time) bool {
	stored, _ := t.absent.Load(key)
	a, ok := stored.(absence)
	return ok && !now().Before(a.next) && t.absent.CompareAndSwap(key, stored, absence{next: now().Add(lastAbsence), gap: a.gap})
}
