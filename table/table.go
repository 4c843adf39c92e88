package table

import (
	"hash/maphash"
	"iter"
	"maps"
	"net/netip"
	"runtime"
	"slices"
	"strings"
	"sync"
)

// Table is the snapshot in memory. It keeps records packed, which takes a
// fraction of the memory and leaves the garbage collector nothing to scan. Every
// reader gets a copy of its own. A Table is safe for concurrent use.
type Table struct {
	writing  sync.Mutex // held through an update, so that mu is held only briefly
	index    *index     // belongs to writing; nil until it is needed
	indexing sync.Once

	mu       sync.RWMutex
	slots    map[Key]slot
	updates  uint64
	withheld map[netip.AddrPort]string
	epoch    uint64 // counts changes to withheld
	history  []Eviction

	stamps stamps

	unsaved          map[Key]struct{}
	unsavedEvictions []Eviction
	onEvict          func(*Record, []Eviction)
}

type slot struct {
	data     string
	revision uint64
	number   uint32 // in the index; zero if it is not there
}

// Revision changes whenever the answer for a key may have.
type Revision struct {
	Record   uint64 // changes with the record
	Withheld uint64 // changes when any address is withheld or released
}

// New returns an empty table.
func New() *Table {
	return &Table{stamps: stamps{seed: maphash.MakeSeed()}, slots: map[Key]slot{}, withheld: map[netip.AddrPort]string{}, unsaved: map[Key]struct{}{}}
}

// OnEvict sets a function that sees the evictions of each update, with the
// record as it then is, before they join the history. It may fill in ReplacedBy.
// It must not update the table.
func (t *Table) OnEvict(see func(*Record, []Eviction)) {
	t.writing.Lock()
	defer t.writing.Unlock()
	t.onEvict = see
}

// Len counts the records.
func (t *Table) Len() int {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return len(t.slots)
}

// Revision reports, cheaply, whether there is a record and whether it changed.
func (t *Table) Revision(key Key) (Revision, bool) {
	t.mu.RLock()
	defer t.mu.RUnlock()
	s, ok := t.slots[key]
	return Revision{s.revision, t.epoch}, ok
}

// Get returns a copy of a record, or nil.
func (t *Table) Get(key Key) *Record {
	t.mu.RLock()
	s := t.slots[key]
	t.mu.RUnlock()
	record, _ := Entry{Key: key, Data: s.data}.Unpack()
	return record
}

// Keys returns the key of every record, in no order.
func (t *Table) Keys() []Key {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return slices.AppendSeq(make([]Key, 0, len(t.slots)), maps.Keys(t.slots))
}

// All yields a copy of every record, in no order. The table may be updated meanwhile.
func (t *Table) All() iter.Seq[*Record] {
	return t.matching(func(string) bool { return true })
}

// With yields a copy of every record that has one of some addresses among its
// candidates. It passes over the whole table, so callers gather their addresses
// first, or use ProvenAt.
func (t *Table) With(addrs ...netip.Addr) iter.Seq[*Record] {
	// Searching the bytes for this many takes about as long as unpacking them.
	const mostSearched = 16
	wanted, packed := map[netip.Addr]bool{}, []string{}
	for _, addr := range addrs {
		wanted[addr], packed = true, append(packed, string(addr.AsSlice()))
	}
	mayHave := func(data string) bool {
		return len(packed) > mostSearched || slices.ContainsFunc(packed, func(addr string) bool { return strings.Contains(data, addr) })
	}
	return func(yield func(*Record) bool) {
		for record := range t.matching(mayHave) {
			if slices.ContainsFunc(record.Candidates, func(c Candidate) bool { return wanted[c.Addr] }) && !yield(record) {
				return
			}
		}
	}
}

// yieldEvery lets queries have the core during a pass, which takes up to a second.
const yieldEvery = 64

func (t *Table) matching(match func(data string) bool) iter.Seq[*Record] {
	return func(yield func(*Record) bool) {
		// A map may be changed between the steps of a range, so the lock is held
		// only for the steps, and queries never wait for a whole pass.
		steps := 0
		t.mu.RLock()
		for key, s := range t.slots {
			t.mu.RUnlock()
			steps++
			if steps%yieldEvery == 0 {
				runtime.Gosched()
			}
			if match(s.data) {
				if record, err := (Entry{Key: key, Data: s.data}).Unpack(); err == nil && !yield(record) {
					return
				}
			}
			t.mu.RLock()
		}
		t.mu.RUnlock()
	}
}

// Update lets change edit a record, and keeps the result if it returns true. It
// returns the record, or nil if there is none. change must not update the table.
func (t *Table) Update(key Key, change func(*Record) bool) *Record {
	t.writing.Lock()
	defer t.writing.Unlock()
	return t.update(t.Get(key), change)
}

// Upsert is Update for a record that starts empty if there is none.
func (t *Table) Upsert(key Key, change func(*Record) bool) *Record {
	t.writing.Lock()
	defer t.writing.Unlock()
	record := t.Get(key)
	if record == nil {
		record = &Record{Key: Key{Name: strings.Clone(key.Name), Family: key.Family}}
	}
	return t.update(record, change)
}

func (t *Table) update(record *Record, change func(*Record) bool) *Record {
	if record == nil || !change(record) {
		return record
	}
	entry := record.Pack()
	evictions := record.evicted
	record.evicted = nil
	if len(evictions) > 0 && t.onEvict != nil {
		t.onEvict(record, evictions)
	}

	t.mu.Lock()
	defer t.mu.Unlock()
	t.put(entry)
	t.unsaved[entry.Key] = struct{}{}
	if len(evictions) > 0 {
		t.history = trimHistory(append(t.history, evictions...), evictions[0].Time)
		t.unsavedEvictions = trimHistory(append(t.unsavedEvictions, evictions...), evictions[0].Time)
	}
	return record
}

func (t *Table) put(entry Entry) {
	defer t.Touch(entry.Key)
	t.updates++
	t.slots[entry.Key] = slot{data: entry.Data, revision: t.updates, number: t.index.follow(entry.Key, t.slots[entry.Key], entry.Data)}
}

func (t *Table) drop(key Key) {
	t.index.follow(key, t.slots[key], "")
	delete(t.slots, key)
	t.Touch(key)
}

// Remove drops a record.
func (t *Table) Remove(key Key) {
	t.writing.Lock()
	defer t.writing.Unlock()
	t.mu.Lock()
	defer t.mu.Unlock()
	if _, ok := t.slots[key]; ok {
		t.drop(key)
		t.unsaved[key] = struct{}{}
	}
}

// History returns the evictions, the oldest first. The caller must not change them.
func (t *Table) History() []Eviction {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return slices.Clip(t.history)
}
