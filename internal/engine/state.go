package engine

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"sync/atomic"
	"time"

	"github.com/activedns/activedns/table"
	"github.com/activedns/activedns/table/bolt"
	"github.com/activedns/activedns/table/redis"
	"github.com/activedns/activedns/urlselector"
)

const (
	// loadWait is how long the listeners wait for the table. A small one is then
	// there for the first query, and a large one holds up no answer for long.
	loadWait    = 500 * time.Millisecond
	saveEvery   = 500 * time.Millisecond
	retryEvery  = 2 * time.Second
	loadTimeout = 2 * time.Minute
	saveTimeout = time.Minute
	// lastSaveTimeout is how long a store may hold up the exit.
	lastSaveTimeout = 3 * time.Second
)

// state is what outlives a change of options.
type state struct {
	table  *table.Table
	names  *urlselector.Selector
	uses   *uses
	keeper *keeper
}

func openState(cfg Config, host Host) *state {
	s := &state{table: table.New(), names: urlselector.New(cfg.Names), uses: newUses()}
	s.keeper = startKeeper(s.table, cfg.Storage, host.Log)
	select {
	case <-s.keeper.tried:
	case <-time.After(loadWait):
	}
	return s
}

// Open returns the store. It touches neither the disk nor the network.
func (s Storage) Open() (table.Store, error) {
	if s.Redis != "" {
		return redis.New(s.Redis, s.Site)
	}
	// Sites never mix their RTTs, even in one directory.
	if s.Site != DefaultConfig().Storage.Site {
		return bolt.New(filepath.Join(s.Dir, "table-"+s.Site+".db")), nil
	}
	return bolt.New(filepath.Join(s.Dir, "table.db")), nil
}

// Check reports what is wrong with the address of the store.
func (s Storage) Check() error {
	store, err := s.Open()
	if err != nil {
		return err
	}
	return store.Close()
}

// keeper loads the table from its store and writes it back. No fault of the
// store stops steering, which goes on from memory.
type keeper struct {
	table *table.Table
	store table.Store
	log   Logger

	tried   chan struct{} // closed after the first load, whatever came of it
	loaded  bool
	problem atomic.Pointer[string]
	stop    context.CancelFunc
	stopped chan struct{}
}

func startKeeper(t *table.Table, storage Storage, log Logger) *keeper {
	store, err := storage.Open()
	if err != nil {
		panic("the store's address is checked when the Corefile is read: " + err.Error())
	}
	ctx, stop := context.WithCancel(context.Background())
	k := &keeper{table: t, store: store, log: log, tried: make(chan struct{}), stop: stop, stopped: make(chan struct{})}
	go k.run(ctx)
	return k
}

func (k *keeper) run(ctx context.Context) {
	defer close(k.stopped)
	err := k.step(ctx)
	close(k.tried)
	for !errors.Is(err, table.ErrUnreadable) {
		wait := saveEvery
		if err != nil {
			wait = retryEvery
		}
		select {
		case <-time.After(wait):
			err = k.step(ctx)
		case <-ctx.Done():
			if k.loaded {
				k.report(k.save(context.WithoutCancel(ctx), lastSaveTimeout))
			}
			return
		}
	}
}

func (k *keeper) step(ctx context.Context) (err error) {
	if k.loaded {
		err = k.save(ctx, saveTimeout)
		k.loaded = !errors.Is(err, table.ErrEmptied)
	}
	if !k.loaded {
		err = k.load(ctx)
		k.loaded = err == nil
	}
	if ctx.Err() == nil {
		k.report(err)
	}
	return err
}

func (k *keeper) load(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, loadTimeout)
	defer cancel()
	return k.table.Load(ctx, k.store)
}

func (k *keeper) save(ctx context.Context, timeout time.Duration) error {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	return k.table.Save(ctx, k.store)
}

// report logs the start and the end of a problem.
func (k *keeper) report(err error) {
	if err == nil {
		if k.problem.Swap(nil) != nil {
			k.log.Infof("The store %s works again", k.store)
		}
		return
	}
	problem := fmt.Sprintf("The store %s cannot be used: %v. DNS goes on, with the table in memory; "+
		"it is written once the store is mended.", k.store, err)
	if errors.Is(err, table.ErrUnreadable) {
		problem = fmt.Sprintf("The store %s is %v. It is left as it is. DNS goes on, with the table in memory only. "+
			"Run the version that wrote it, or move it away, and restart.", k.store, err)
	}
	if k.problem.Swap(&problem) == nil || errors.Is(err, table.ErrUnreadable) {
		k.log.Warningf("%s", problem)
	}
}

func (k *keeper) close() {
	k.stop()
	<-k.stopped
	_ = k.store.Close() // all that could be saved has been
}
