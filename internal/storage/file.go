package storage

import (
	"context"
	"errors"
	"time"

	"github.com/activedns/activedns/table"
)

const saveEvery = 500 * time.Millisecond

// File is the Syncer of a store that no other server uses.
type File struct {
	Table *table.Table
	Store table.Store
	// Loading is called before the stored records join the table, and Tried after
	// each try to load them, whatever came of it.
	Loading func(context.Context, table.Journal)
	Tried   func()

	loaded     bool
	unreadable error // the file is then left as it is
}

// Sync loads the table, and from then on saves it.
func (f *File) Sync(ctx context.Context) (next time.Duration, err error) {
	switch {
	case f.unreadable != nil:
		f.Table.Discard()
		return 0, f.unreadable
	case f.loaded:
		err = f.Table.Save(ctx, f.Store)
	default:
		err = f.load(ctx)
	}
	if errors.Is(err, table.ErrUnreadable) {
		f.loaded, f.unreadable = false, err
	}
	return saveEvery, err
}

func (f *File) load(ctx context.Context) error {
	defer f.Tried()
	stored, err := f.Store.Load(ctx)
	f.loaded = err == nil
	if f.loaded {
		f.Loading(ctx, f.Store.(table.Journal))
		f.Table.Merge(stored)
	}
	return err
}

// Finish implements Syncer.
func (f *File) Finish(ctx context.Context) error {
	if !f.loaded {
		return nil
	}
	return f.Table.Save(ctx, f.Store)
}
