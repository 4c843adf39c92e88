// Package engine wires the parts of one site together, and starts, reloads and
// stops them. It has no state outside an Engine, so a process may have several.
package engine

import (
	"context"
	"path/filepath"
	"reflect"
	"sync"
	"time"

	"github.com/activedns/activedns/internal/dnsclient"
	"github.com/activedns/activedns/internal/fleet"
	"github.com/activedns/activedns/internal/history"
	"github.com/activedns/activedns/internal/ledger"
	"github.com/activedns/activedns/internal/orders"
	"github.com/activedns/activedns/internal/probe"
	"github.com/activedns/activedns/internal/recent"
	"github.com/activedns/activedns/internal/scheduler"
	"github.com/activedns/activedns/internal/steering"
	"github.com/activedns/activedns/internal/storage"
	"github.com/activedns/activedns/monitor"
	"github.com/activedns/activedns/table"
	"github.com/activedns/activedns/table/redis"
	"github.com/activedns/activedns/urlselector"
	"github.com/activedns/activedns/worker"
)

// Engine is one site under one set of options. Its fields never change.
type Engine struct {
	Config Config
	*State

	Steering  *steering.Stage
	Scheduler *scheduler.Scheduler
	Worker    *worker.Worker
	Monitor   *monitor.Monitor
	Sockets   *probe.Sockets    // nil in a simulated world
	client    *dnsclient.Client // likewise

	stop    context.CancelFunc
	running sync.WaitGroup
}

// State is what outlives a change of options.
type State struct {
	Host
	Table   *table.Table
	Names   *urlselector.Selector
	Store   *storage.Store
	Orders  *orders.Book
	History *history.Log
	Fleet   *fleet.Member
	Recent  *recent.Log
	Ledger  *ledger.Ledger
	Started time.Time
}

// Start runs an engine. It sends nothing until it has a name to work on.
func Start(cfg Config, blocks []*steering.Block, host Host) *Engine {
	state, syncer := newState(cfg, host)
	e := start(cfg, blocks, state, nil)
	e.Store.Start(syncer, e.Orders.Share, e.History.Write, e.Ledger.Write, func(context.Context) error { return state.Orders.WriteFile() })
	return e
}

func newState(cfg Config, host Host) (*State, storage.Syncer) {
	backend, err := cfg.Storage.Open()
	if err != nil {
		panic("the store's address is checked when the Corefile is read: " + err.Error())
	}
	s := &State{Host: host, Table: table.New(), Names: urlselector.New(cfg.Names), Store: storage.New(backend, host.Log)}
	s.History = &history.Log{Journal: s.Store.Journal, Now: host.Now}

	s.Recent, s.Ledger, s.Started = recent.New(), ledger.New(s.Store.Journal, host.Now), host.Now()
	path := filepath.Join(cfg.Storage.Dir, "orders-"+cfg.Storage.Site+".json")
	s.Orders = orders.New(orders.Config{Table: s.Table, Now: host.Now, Journal: s.Store.Journal, Path: path, Changed: host.OnOrders})
	if err := s.Orders.ReadFile(); err != nil {
		host.Log.Warningf("The pauses and evictions in %s cannot be read, so only those in the store hold: %v", path, err)
	}

	var shared fleet.Store
	if store, ok := backend.(*redis.Store); ok {
		shared = store
	}
	s.Fleet = fleet.New(fleet.Config{
		Table: s.Table, Store: shared, Site: cfg.Storage.Site, Now: host.Now, Log: host.Log,
		Observe: s.Names.ObserveMany, Loading: s.Orders.Learn, OnEvict: host.OnEvict,
	})
	if shared != nil {
		return s, s.Fleet
	}
	return s, &storage.File{Table: s.Table, Store: backend, Loading: s.Orders.Learn, Tried: s.Fleet.Lead}
}

func start(cfg Config, blocks []*steering.Block, state *State, previous *steering.Stage) *Engine {
	ctx, stop := context.WithCancel(context.Background())
	e := &Engine{Config: cfg, State: state, stop: stop}
	e.wire(ctx, blocks, previous)
	e.running.Go(e.Steering.Run)
	e.running.Go(func() { e.logFaults(ctx) })
	if cfg.Role == fleet.RoleServe { // the fleet may not have heard of a new role yet
		return e
	}
	e.running.Go(func() {
		e.Fleet.Run(ctx, map[fleet.Duty][]func(context.Context){
			fleet.Leading: {
				e.Monitor.Run, e.Scheduler.Run, e.Worker.Run, e.hearFinds,
				func(ctx context.Context) { e.Orders.Apply(ctx, e.Scheduler) },
				func(ctx context.Context) { e.History.Record(ctx, e.Steering, cfg.Shadow) },
			},
			fleet.Alone: {e.Monitor.Run, e.Scheduler.RunJobs},
		})
	})
	return e
}

// Reload returns the engine for a new Corefile: this one if its options are the
// same, or else a successor. The State outlives both, unless the store is another.
func (e *Engine) Reload(cfg Config, blocks []*steering.Block) *Engine {
	if reflect.DeepEqual(cfg, e.Config) {
		e.Steering.SetBlocks(blocks)
		e.Scheduler.Reseed()
		return e
	}
	if cfg.Storage != e.Config.Storage {
		e.Stop()
		return Start(cfg, blocks, e.Host)
	}
	e.halt()
	e.Names.Configure(cfg.Names)
	return start(cfg, blocks, e.State, e.Steering)
}

// Stop ends all work, and writes what is unsaved.
func (e *Engine) Stop() {
	e.halt()
	e.Ledger.Hurry()
	e.Store.Close()
}

func (e *Engine) halt() {
	e.stop()
	e.running.Wait()
	if e.client != nil {
		e.client.Close()
	}
}
