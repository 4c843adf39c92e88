package table

import (
	"cmp"
	"hash/maphash"
	"iter"
	"maps"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/activedns/activedns/internal/clock"
)

// Table is the snapshot in memory. It keeps records packed, which takes a
// fraction of the memory and leaves the garbage collector nothing to scan. Every
// reader gets a copy of its own. A Table is safe for concurrent use.
type Table struct {
	// What queries read. None of it needs a lock that they all share.
	shards   [shardCount]shard
	stamps   stamps
	withheld sync.Map      // a name for each netip.AddrPort; changed under mu
	epoch    atomic.Uint64 // counts changes to withheld

	indexing sync.Once

	writing  sync.Mutex // held through an update, and taken before mu; guards these three
	index    *index     // nil until it is needed
	onEvict  func(*Record, []Eviction)
	recorded chan struct{} // closed once the latest evictions are in the history

	mu               sync.RWMutex // guards the rest
	updates          uint64
	history          []Eviction
	unsaved          map[Key]struct{}
	unsavedEvictions []Eviction
}

// Revision changes whenever the answer for a key may have.
type Revision struct {
	Record   uint64 // changes with the record
	Withheld uint64 // changes when any address is withheld or released
}

// New returns an empty table.
func New() *Table {
	t := &Table{stamps: stamps{seed: maphash.MakeSeed()}, unsaved: map[Key]struct{}{}}
	for i := range t.shards {
		t.shards[i].reserve(0)
	}
	return t
}

// OnEvict sets a function that sees the evictions of each update, with the
// record as it then is, before they join the history. It may fill in ReplacedBy.
// It must not update the table. Its calls come one at a time, in the order of the
// updates, and only an update that evicts waits for them.
func (t *Table) OnEvict(see func(*Record, []Eviction)) {
	t.writing.Lock()
	defer t.writing.Unlock()
	t.onEvict = see
}

// Len counts the records.
func (t *Table) Len() int {
	t.mu.RLock()
	defer t.mu.RUnlock()
	n := 0
	for i := range t.shards {
		n += len(t.shards[i].slots)
	}
	return n
}

// Revision reports, cheaply, whether there is a record and whether it changed.
func (t *Table) Revision(key Key) (Revision, bool) {
	s, ok := t.slot(key)
	return Revision{s.revision, t.epoch.Load()}, ok
}

// Get returns a copy of a record, or nil.
func (t *Table) Get(key Key) *Record {
	s, _ := t.slot(key)
	record, _ := Entry{Key: key, Data: s.data}.Unpack()
	return record
}

// Look is a cheaper Get for one who keeps neither the record nor its candidates.
func (t *Table) Look(key Key, see func(*Record)) {
	s, _ := t.slot(key)
	Entry{Key: key, Data: s.data}.look(see)
}

// Keys returns the key of every record, in no order.
func (t *Table) Keys() []Key {
	keys := make([]Key, 0, t.Len())
	t.mu.RLock()
	defer t.mu.RUnlock()
	for i := range t.shards {
		keys = slices.AppendSeq(keys, maps.Keys(t.shards[i].slots))
	}
	return keys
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

func (t *Table) matching(match func(data string) bool) iter.Seq[*Record] {
	return func(yield func(*Record) bool) {
		var shift clock.Shift
		// Those who stop early want a sample.
		for key, s := range t.slots(rand.IntN(shardCount)) {
			shift.Step()
			if match(s.data) {
				if record, err := (Entry{Key: key, Data: s.data}).Unpack(); err == nil && !yield(record) {
					return
				}
			}
		}
	}
}

// Update lets change edit a record, and keeps the result if it returns true. It
// returns the record, or nil if there is none. change must not update the table.
func (t *Table) Update(key Key, change func(*Record) bool) *Record {
	if _, ok := t.slot(key); !ok {
		return nil
	}
	return t.update(key, nil, change)
}

// Upsert is Update for a record that starts empty if there is none.
func (t *Table) Upsert(key Key, change func(*Record) bool) *Record {
	return t.update(key, &Record{Key: Key{Name: strings.Clone(key.Name), Family: key.Family}}, change)
}

func (t *Table) update(key Key, empty *Record, change func(*Record) bool) *Record {
	record, report := t.write(key, empty, change)
	if report != nil {
		report()
	}
	return record
}

// write leaves the evictions, if there are any, to report, which needs no lock.
func (t *Table) write(key Key, empty *Record, change func(*Record) bool) (record *Record, report func()) {
	t.writing.Lock()
	defer t.writing.Unlock()
	record = cmp.Or(t.Get(key), empty)
	if record == nil || !change(record) {
		return record, nil
	}
	entry, evictions := record.Pack(), record.evicted
	record.evicted = nil

	t.mu.Lock()
	defer t.mu.Unlock()
	t.put(entry)
	t.unsaved[entry.Key] = struct{}{}
	if len(evictions) == 0 {
		return record, nil
	}
	see, earlier, recorded := t.onEvict, t.recorded, make(chan struct{})
	t.recorded = recorded
	return record, func() {
		defer close(recorded)
		if earlier != nil {
			<-earlier
		}
		if see != nil {
			see(record, evictions)
		}
		t.mu.Lock()
		defer t.mu.Unlock()
		t.history = trimHistory(append(t.history, evictions...), evictions[0].Time)
		t.unsavedEvictions = trimHistory(append(t.unsavedEvictions, evictions...), evictions[0].Time)
	}
}

// put needs both of the table's locks. An entry with no data drops its record.
func (t *Table) put(entry Entry) {
	hash := t.stamps.hash(entry.Key)
	sh := t.shardOf(hash)
	t.updates++
	sh.set(entry.Key, slot{data: entry.Data, revision: t.updates, number: t.index.follow(entry.Key, sh.slots[entry.Key], entry.Data)})
	t.stamps.of(hash).Add(1)
}

// Remove drops a record.
func (t *Table) Remove(key Key) {
	t.locked(func() {
		if _, ok := t.slot(key); ok {
			t.put(Entry{Key: key})
			t.unsaved[key] = struct{}{}
		}
	})
}

// History returns the evictions, the oldest first. The caller must not change them.
func (t *Table) History() []Eviction {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return slices.Clip(t.history)
}
