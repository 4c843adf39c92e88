package engine

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/activedns/activedns/table"
	"github.com/activedns/activedns/table/redis"
)

const (
	saveEvery = 500 * time.Millisecond
	// shareEvery takes an eviction through the store to every server within a second.
	shareEvery = 150 * time.Millisecond
	retryEvery = time.Second
	// unreadableEvery is how often an unreadable store is looked at again, if it is shared.
	unreadableEvery = 30 * time.Second
	// lastSaveTimeout is how long a store may hold up the exit.
	lastSaveTimeout = 3 * time.Second
)

// keeper keeps the table and its store in step, and settles the server's duty.
// No fault of the store reaches a query.
type keeper struct {
	table  *table.Table
	store  table.Store
	shared *redis.Store // the same, if other servers may use it
	scribe *scribe
	log    Logger
	engine atomic.Pointer[Engine]

	post        atomic.Pointer[post]
	dutyChanged chan struct{}
	problem     atomic.Pointer[string]

	tried   chan struct{} // closed after the first step, whatever came of it
	stop    context.CancelFunc
	stopped chan struct{}

	// The rest belongs to run.
	loaded bool
	gaveUp bool // the file is unreadable
	fleet  fleet
}

func newKeeper(t *table.Table, storage Storage, log Logger) *keeper {
	store, err := storage.Open()
	if err != nil {
		panic("the store's address is checked when the Corefile is read: " + err.Error())
	}
	k := &keeper{
		table: t, store: store, log: log,
		dutyChanged: make(chan struct{}, 1), tried: make(chan struct{}), stopped: make(chan struct{}),
	}
	k.shared, _ = store.(*redis.Store)
	k.post.Store(&post{duty: following})
	return k
}

func (k *keeper) start() {
	ctx, stop := context.WithCancel(context.Background())
	k.stop = stop
	go k.run(ctx)
}

func (k *keeper) run(ctx context.Context) {
	defer close(k.stopped)
	wait := k.step(ctx)
	close(k.tried)
	for {
		select {
		case <-time.After(wait):
			wait = k.step(ctx)
		case <-ctx.Done():
			k.finish()
			return
		}
	}
}

// step returns the time until the next.
func (k *keeper) step(ctx context.Context) time.Duration {
	if k.gaveUp {
		k.table.Discard()
		return unreadableEvery
	}
	step, wait := k.keepFile, saveEvery
	if k.shared != nil {
		step, wait = k.share, shareEvery
	}
	err := step(ctx)
	k.scribe.usable.Store(err == nil)
	if ctx.Err() == nil {
		k.report(err)
	}
	switch {
	case errors.Is(err, table.ErrUnreadable):
		k.gaveUp, k.loaded = k.shared == nil, false
		return unreadableEvery
	case err != nil:
		return retryEvery
	}
	return wait
}

func (k *keeper) keepFile(ctx context.Context) error {
	if k.loaded {
		return k.table.Save(ctx, k.store)
	}
	defer k.assume(post{duty: leading})
	stored, err := k.store.Load(ctx)
	k.loaded = err == nil
	if k.loaded {
		k.scribe.learn(ctx, k.store)
		k.table.Merge(stored)
	}
	return err
}

func (k *keeper) finish() {
	if !k.loaded || k.post.Load().duty != leading {
		return
	}
	ctx, cancel := context.WithTimeout(context.Background(), lastSaveTimeout)
	defer cancel()
	err := k.table.Save(ctx, k.store)
	if err == nil && k.shared != nil {
		err = k.shared.Resign(ctx)
	}
	if err != nil {
		k.log.Warningf("The last changes may not have reached the store %s: %v", k.store, err)
	}
}

func (k *keeper) assume(p post) {
	if k.post.Swap(&p).duty != p.duty {
		select {
		case k.dutyChanged <- struct{}{}:
		default:
		}
	}
}

// report logs the start and the end of a problem.
func (k *keeper) report(err error) {
	if err == nil {
		if k.problem.Swap(nil) != nil {
			k.log.Infof("The store %s works again", k.store)
		}
		return
	}
	problem := fmt.Sprintf("The store %s cannot be used: %v. DNS goes on, with the table in memory. "+
		"Mend the store, or make room for it; no restart is needed.", k.store, err)
	if errors.Is(err, table.ErrUnreadable) {
		problem = fmt.Sprintf("The store %s is %v. It is left as it is. DNS goes on, with the table in memory only. "+
			"Run the version that wrote it, or move it away, and restart.", k.store, err)
	}
	if before := k.problem.Swap(&problem); before == nil || errors.Is(err, table.ErrUnreadable) && *before != problem {
		k.log.Warningf("%s", problem)
	}
}

func (k *keeper) close() {
	k.stop()
	// A frozen Redis holds up a command until its timeout, unless its connection is closed.
	select {
	case <-k.stopped:
	case <-time.After(lastSaveTimeout):
		if k.shared != nil {
			_ = k.shared.Close()
		}
		<-k.stopped
	}
	_ = k.store.Close() // all that could be saved has been
}
