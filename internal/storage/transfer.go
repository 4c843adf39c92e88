package storage

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/activedns/activedns/table"
	"github.com/activedns/activedns/table/redis"
)

// Imported counts what an import brought.
type Imported struct {
	Records   int `json:"records"`
	Evictions int `json:"evictions"`
}

// Importer adds exports to a table.
type Importer struct {
	Table *table.Table
	Dir   string // where a large export waits until all of it has been read
	// MaxNames is the most that the table may have. Past it, others would be dropped.
	MaxNames int
}

// Import changes nothing unless the whole export is sound, and its names fit.
func (im Importer) Import(r io.Reader, now time.Time) (Imported, error) {
	names := map[string]struct{}{}
	for _, key := range im.Table.Keys() {
		names[key.Name] = struct{}{}
	}
	held, records := len(names), 0
	waiting := spool{dir: im.Dir}
	defer waiting.close()
	evictions, err := table.ScanExport(r, func(entry table.Entry) error {
		names[entry.Key.Name] = struct{}{}
		if len(names) > max(held, im.MaxNames) {
			return fmt.Errorf("the table has %d names, and with these it would pass its limit of %d; "+
				"raise the second number of the option top, or import fewer", held, im.MaxNames)
		}
		records++
		return waiting.add(entry)
	})
	if err != nil {
		return Imported{}, err
	}
	for _, eviction := range evictions {
		// The history ends 30 days before its latest entry, so this one would wipe it.
		if eviction.Time.After(now.Add(24 * time.Hour)) {
			return Imported{}, fmt.Errorf("an eviction from %s is dated %s; remove its line, or set this host's clock",
				eviction.Name, eviction.Time.Format(time.RFC3339))
		}
	}
	im.Table.Import(table.Batch{Evictions: evictions})
	return Imported{records, len(evictions)}, waiting.drain(im.Table)
}

// Offline is the store that a Corefile names, used with no server.
type Offline struct {
	Config
	MaxNames int
}

// Export writes the table of a store, which no server need be running on.
func (c Config) Export(ctx context.Context, w io.Writer) error {
	return c.use(ctx, func(t *table.Table, store table.Store) error {
		if t.Len() == 0 {
			return fmt.Errorf("the store %s has no records for the site %s", store, c.Site)
		}
		return t.Export(w)
	})
}

// Import adds an export to a store that no server is measuring into.
func (o Offline) Import(ctx context.Context, r io.Reader) (imported Imported, _ error) {
	err := o.use(ctx, func(t *table.Table, store table.Store) (err error) {
		imported, err = Importer{Table: t, Dir: o.Dir, MaxNames: o.MaxNames}.Import(r, time.Now())
		if err != nil {
			return err
		}
		// Half an import is worse than a late exit.
		return t.Save(context.WithoutCancel(ctx), store)
	})
	if errors.Is(err, redis.ErrDeposed) {
		err = errors.New("a server is measuring into that store; import through its --admin address, or stop it")
	}
	return imported, err
}

func (c Config) use(ctx context.Context, do func(*table.Table, table.Store) error) error {
	store, err := c.Open()
	if err != nil {
		return err
	}
	defer store.Close()
	stored, err := store.Load(ctx)
	if err != nil {
		return fmt.Errorf("the store %s: %w", store, err)
	}
	t := table.New()
	t.Merge(stored)
	return do(t, store)
}
