package table

import (
	"context"
	"slices"
)

// batchSize bounds one write to a store, and one hold of the table's lock.
const batchSize = 2000

// Merge takes in what a store holds, or has changed. A record with unsaved
// changes is newer, and stays.
func (t *Table) Merge(stored Batch) {
	if each := len(stored.Entries) / shardCount; each > 0 {
		t.locked(func() {
			for i := range t.shards {
				t.shards[i].reserve(each)
			}
		})
	}
	for entries := range slices.Chunk(stored.Entries, batchSize) {
		t.locked(func() {
			for _, entry := range entries {
				if _, changed := t.unsaved[entry.Key]; !changed {
					t.put(entry)
				}
			}
		})
	}
	if len(stored.Evictions) > 0 {
		t.locked(func() { t.history = mergeHistory(t.history, stored.Evictions) })
	}
}

func (t *Table) locked(change func()) {
	t.writing.Lock()
	defer t.writing.Unlock()
	t.mu.Lock()
	defer t.mu.Unlock()
	change()
}

// Save writes the changes since the last Save. What it cannot write is kept for
// the next. Calls must not overlap.
func (t *Table) Save(ctx context.Context, store Store) error {
	for {
		changes := t.takeUnsaved()
		if len(changes.Entries)+len(changes.Evictions) == 0 {
			return nil
		}
		if err := store.Save(ctx, changes); err != nil {
			t.returnUnsaved(changes)
			return err
		}
		if len(changes.Entries) < batchSize && len(changes.Evictions) < batchSize {
			return nil
		}
	}
}

func (t *Table) takeUnsaved() Batch {
	t.mu.Lock()
	defer t.mu.Unlock()
	n := min(len(t.unsavedEvictions), batchSize)
	changes := Batch{Evictions: t.unsavedEvictions[:n:n]}
	t.unsavedEvictions = t.unsavedEvictions[n:]
	for key := range t.unsaved {
		if len(changes.Entries) == batchSize {
			return changes
		}
		s, _ := t.slot(key)
		changes.Entries = append(changes.Entries, Entry{Key: key, Data: s.data})
		delete(t.unsaved, key)
	}
	// An emptied map is as slow to range over as it was when full.
	if len(changes.Entries) > 0 {
		t.unsaved = map[Key]struct{}{}
	}
	return changes
}

func (t *Table) returnUnsaved(changes Batch) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, entry := range changes.Entries {
		t.unsaved[entry.Key] = struct{}{}
	}
	t.unsavedEvictions = slices.Concat(changes.Evictions, t.unsavedEvictions)
}

// UnsavedEvictions returns those that no store has. The caller must not change them.
func (t *Table) UnsavedEvictions() []Eviction {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return slices.Clip(t.unsavedEvictions)
}

// Discard gives up on saving the changes so far, and reports whether there were any.
func (t *Table) Discard() bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	had := len(t.unsaved) > 0
	if had {
		t.unsaved = map[Key]struct{}{}
	}
	t.unsavedEvictions = nil
	return had
}

// Mark is a moment in the life of a table. The records that a Merge of a whole
// store leaves untouched since a Mark are those which the store lacks.
type Mark uint64

// Mark returns the present moment.
func (t *Table) Mark() Mark {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return Mark(t.updates)
}

// Resave has the next Save write the records that are untouched since a mark. If
// there are any, the store may lack the history too.
func (t *Table) Resave(since Mark) {
	t.locked(func() {
		found := false
		for key, s := range t.slots(0) {
			if s.revision <= uint64(since) {
				t.unsaved[key], found = struct{}{}, true
			}
		}
		if found {
			t.unsavedEvictions = slices.Clone(t.history)
		}
	})
}

// Prune drops the records that are untouched since a mark, and tells no store.
func (t *Table) Prune(since Mark) {
	t.locked(func() {
		for key, s := range t.slots(0) {
			if s.revision <= uint64(since) {
				t.put(Entry{Key: key})
			}
		}
	})
}

// Import puts records and evictions into the table, to be saved like any change.
func (t *Table) Import(batch Batch) {
	for entries := range slices.Chunk(batch.Entries, batchSize) {
		t.locked(func() {
			for _, entry := range entries {
				t.put(entry)
				t.unsaved[entry.Key] = struct{}{}
			}
		})
	}
	t.locked(func() {
		t.history = mergeHistory(t.history, batch.Evictions)
		t.unsavedEvictions = mergeHistory(t.unsavedEvictions, batch.Evictions)
	})
}
