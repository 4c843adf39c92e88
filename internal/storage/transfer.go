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

// ReadExport refuses an eviction from the future. The history ends 30 days before
// its latest entry, so one such would wipe it.
func ReadExport(r io.Reader, now time.Time) (table.Batch, error) {
	batch, err := table.ReadExport(r)
	for _, eviction := range batch.Evictions {
		if eviction.Time.After(now.Add(24 * time.Hour)) {
			return table.Batch{}, fmt.Errorf("an eviction from %s is dated %s; remove its line, or set this host's clock",
				eviction.Name, eviction.Time.Format(time.RFC3339))
		}
	}
	return batch, err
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
func (c Config) Import(ctx context.Context, r io.Reader) (Imported, error) {
	batch, err := ReadExport(r, time.Now())
	if err != nil {
		return Imported{}, err
	}
	return Imported{len(batch.Entries), len(batch.Evictions)}, c.use(ctx, func(t *table.Table, store table.Store) error {
		t.Import(batch)
		// Half an import is worse than a late exit.
		err := t.Save(context.WithoutCancel(ctx), store)
		if errors.Is(err, redis.ErrDeposed) {
			return errors.New("a server is measuring into that store; import through its --admin address, or stop it")
		}
		return err
	})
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
