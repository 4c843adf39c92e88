package table

import (
	"context"
	"errors"
	"slices"
)

// batchSize bounds one write to a store, and one hold of the table's lock.
const batchSize = 2000

// Load adds what a store holds. A record that has changed in memory meanwhile
// is newer, and stays.
func (t *Table) Load(ctx context.Context, store Store) error {
	stored, err := store.Load(ctx)
	if err != nil {
		return err
	}
	t.writing.Lock()
	defer t.writing.Unlock()
	for entries := range slices.Chunk(stored.Entries, batchSize) {
		t.mu.Lock()
		for _, entry := range entries {
			if _, changed := t.unsaved[entry.Key]; !changed {
				t.put(entry)
			}
		}
		t.mu.Unlock()
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	t.history = slices.Concat(stored.Evictions, t.unsavedEvictions)
	return nil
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
			if errors.Is(err, ErrEmptied) {
				t.forgetSaved()
			}
			return err
		}
		if len(changes.Entries) < batchSize && len(changes.Evictions) < batchSize {
			return nil
		}
	}
}

func (t *Table) forgetSaved() {
	t.mu.Lock()
	defer t.mu.Unlock()
	for key := range t.slots {
		t.unsaved[key] = struct{}{}
	}
	t.unsavedEvictions = slices.Clone(t.history)
}

func (t *Table) takeUnsaved() Batch {
	t.mu.Lock()
	defer t.mu.Unlock()
	n := min(len(t.unsavedEvictions), batchSize)
	changes := Batch{Evictions: t.unsavedEvictions[:n:n]}
	t.unsavedEvictions = t.unsavedEvictions[n:]
	for key := range t.unsaved {
		if len(changes.Entries) == batchSize {
			break
		}
		changes.Entries = append(changes.Entries, Entry{Key: key, Data: t.slots[key].data})
		delete(t.unsaved, key)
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
