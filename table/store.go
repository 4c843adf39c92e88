package table

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"
)

// The versions of what stores hold. docs/internals/formats.md describes them.
const (
	// Format is the first, and the oldest that is read.
	Format = 1
	// LatestFormat is the one that is written.
	LatestFormat = 2
)

// ErrUnreadable marks a store that is damaged or of a later format. It must be
// left as it is. Any other error of a store may pass.
var ErrUnreadable = errors.New("unreadable")

// Store keeps a table across restarts. It is never on the query path.
type Store interface {
	// Load returns all that is stored. It comes before any Save.
	Load(ctx context.Context) (Batch, error)
	// Save applies all of the changes, or none.
	Save(ctx context.Context, changes Batch) error
	Close() error
	// String says where the store is, with no secret in it.
	String() string
}

// Batch is a whole table, or some changes to one.
type Batch struct {
	Entries   []Entry
	Evictions []Eviction // the oldest first
}

// Entry is a record in the form that it has in memory and in stores.
type Entry struct {
	Key  Key
	Data string // empty for a record that was removed
}

// ID returns the text under which the entry is stored, such as "example.com:A".
func (k Key) ID() string {
	if k.Family == IPv4 {
		return k.Name + ":A"
	}
	return k.Name + ":AAAA"
}

// KeysOf returns the keys of some names, in both families.
func KeysOf(names ...string) []Key {
	keys := make([]Key, 0, 2*len(names))
	for _, name := range names {
		keys = append(keys, Key{Name: name, Family: IPv4}, Key{Name: name, Family: IPv6})
	}
	return keys
}

// KeyOf undoes ID.
func KeyOf(id string) Key {
	if name, ok := strings.CutSuffix(id, ":AAAA"); ok {
		return Key{Name: name, Family: IPv6}
	}
	return Key{Name: strings.TrimSuffix(id, ":A"), Family: IPv4}
}

// ReadEntry checks what a store holds under an ID.
func ReadEntry(id, data string) (Entry, error) {
	entry := Entry{Key: KeyOf(id), Data: data}
	if !intact(entry) {
		return Entry{}, fmt.Errorf("%w: the record %.80q is damaged", ErrUnreadable, id)
	}
	return entry, nil
}

// CheckFormat checks the version that a store carries.
func CheckFormat(stored string) error {
	if format, err := strconv.Atoi(stored); err != nil || format < Format || format > LatestFormat {
		return fmt.Errorf("%w: it has format %.20q and this program reads formats up to %d; a newer version may have written it",
			ErrUnreadable, stored, LatestFormat)
	}
	return nil
}
