// Package engine wires the stages together and runs their schedules.
package engine

import (
	"context"
	"errors"
	"net/netip"
	"reflect"
	"sync"
	"time"

	"github.com/miekg/dns"
	"golang.org/x/time/rate"

	"github.com/activedns/activedns/internal/clock"
	"github.com/activedns/activedns/internal/dnsclient"
	"github.com/activedns/activedns/internal/probe"
	"github.com/activedns/activedns/internal/steering"
	"github.com/activedns/activedns/monitor"
	"github.com/activedns/activedns/selector"
	"github.com/activedns/activedns/table"
	"github.com/activedns/activedns/worker"
)

// Engine runs one configuration.
type Engine struct {
	*state
	cfg  Config
	host Host

	Steering *steering.Stage

	sockets  *probe.Sockets    // nil in a simulated world
	client   *dnsclient.Client // likewise
	prober   *probe.Prober
	worker   *worker.Worker
	monitor  *monitor.Monitor
	queue    *queue
	roster   roster
	census   censusCache
	surveyed surveyCache

	evictionLog *rate.Limiter
	lastEvicted table.Eviction // guarded by the table, which reports one update at a time

	ctx     context.Context
	stop    context.CancelFunc
	running sync.WaitGroup
}

// Start runs an engine. It sends nothing until it has a name to work on.
func Start(cfg Config, all []*steering.Block, host Host) *Engine {
	e := start(cfg, all, host, newState(cfg, host), nil)
	e.keeper.start()
	e.keeper.scribe.start()
	select {
	case <-e.keeper.tried:
	case <-time.After(loadWait):
	}
	return e
}

// Reload returns the engine for a new Corefile: this one if its options are the
// same, or else a successor. The table and the counts outlive both, unless the
// store is another.
func (e *Engine) Reload(cfg Config, all []*steering.Block) *Engine {
	if reflect.DeepEqual(cfg, e.cfg) {
		e.Steering.SetBlocks(all)
		e.roster.reseed()
		return e
	}
	if cfg.Storage != e.cfg.Storage {
		e.Stop()
		return Start(cfg, all, e.host)
	}
	e.halt()
	e.names.Configure(cfg.Names)
	return start(cfg, all, e.host, e.state, e.Steering)
}

// Stop ends all work, and writes what is unsaved.
func (e *Engine) Stop() {
	e.halt()
	e.keeper.scribe.close()
	e.keeper.close()
}

func (e *Engine) halt() {
	e.stop()
	e.running.Wait()
	if e.client != nil {
		e.client.Close()
	}
}

func start(cfg Config, all []*steering.Block, host Host, kept *state, previous *steering.Stage) *Engine {
	e := &Engine{
		state: kept, cfg: cfg, host: host, queue: newQueue(), roster: newRoster(),
		evictionLog: rate.NewLimiter(1, 50),
	}
	e.ctx, e.stop = context.WithCancel(context.Background())
	e.Steering = steering.New(e.ctx, steering.Config{
		Table: e.table, Policy: &e.cfg.Policy, Shadow: cfg.Shadow || cfg.Role == RoleMeasure, Now: host.Now, Warnf: host.Log.Warningf,
		Faults: e.faults, Orders: e.ordersInForce, Following: e.following, ReportECH: e.tally.noteECH, Count: e.countQueries,
		Repair: func(key table.Key) { e.queue.add(task{key: key}, repair) },
		Renew:  func(key table.Key) { e.queue.add(task{key: key}, upkeep) },
		Busy:   e.queue.busyWith, Missing: e.lookAgain,
	}, all, previous)
	e.wire()
	e.table.OnEvict(e.evicted)
	e.keeper.engine.Store(e)
	for _, loop := range []func(context.Context){e.doDuty, e.tend, func(context.Context) { e.Steering.Run() }} {
		e.running.Go(func() { loop(e.ctx) })
	}
	return e
}

func (e *Engine) wire() {
	probes, exchanger := e.host.Probes, e.host.DNS
	if probes == nil {
		e.sockets = &probe.Sockets{Sources: e.cfg.Sources, Roots: roots(e.cfg.CA), Contact: e.cfg.Contact}
		probes = e.sockets
	}
	if exchanger == nil {
		e.client = &dnsclient.Client{Sources: e.cfg.Sources, Roots: roots(e.cfg.CA)}
		exchanger = e.client
	}
	policy := policy{&e.cfg.Policy, e.Steering}
	prober := probe.New(probe.Config{
		Network: probes, Rate: e.cfg.ProbeRate, Admits: policy.Admits, ScoreLife: e.cfg.Names.Cycle / 2, Now: e.host.Now,
	})
	e.prober = prober
	e.worker = worker.New(worker.Config{
		Table: e.table, Policy: policy, Prober: prober, Now: e.host.Now,
		Lookup: e.Steering.Lookup, Bootstrap: e.bootstrap,
		DNS: exchanger, Resolvers: e.cfg.Resolvers, Rate: e.cfg.ResolverRate, Discovery: e.discovery(),
		OnLate: func(key table.Key) { e.queue.add(task{key: key}, upkeep) },
		Barred: func(name string, addr netip.Addr) bool { return e.orders.restraints.Load().Bars(name, addr) },
		MayAsk: e.leads, ProofLife: e.cfg.proofLife(), Settings: e.cfg.digest(),
	})
	e.monitor = monitor.New(monitor.Config{
		Table: e.table, Prober: prober, Interval: e.cfg.Monitor, Rate: e.cfg.ProbeRate, Now: e.host.Now, InUse: e.Steering.Watched,
	})
}

func (e *Engine) bootstrap(ctx context.Context, name string, qtype uint16) (*dns.Msg, error) {
	reply, err := e.Steering.Lookup(ctx, name, qtype)
	if errors.Is(err, worker.ErrLocal) && reply != nil {
		return reply, nil
	}
	return reply, err
}

// policy adds our own networks to what the operator has written.
type policy struct {
	*selector.Policy
	stage *steering.Stage
}

func (p policy) Internal(addr netip.Addr) bool {
	return p.Special(addr) || p.stage.Owns(addr) && !p.Allows(addr)
}

func (e *Engine) ordersInForce() steering.Orders {
	if r := e.orders.restraints.Load(); len(r.of) > 0 {
		return r
	}
	return nil
}

// lookAgain queues a name that was taken but had no address, if it is time.
func (e *Engine) lookAgain(key table.Key) {
	if e.roster.retryAbsent(key, e.host.Now) {
		e.queue.add(task{key: key, whole: true}, upkeep)
	}
}

// countQueries counts queries towards the popularity of a name, and reports whether
// only their number matters from now on.
func (e *Engine) countQueries(name string, client netip.Addr, queries uint32) (established bool) {
	switch {
	case e.keeper.shared == nil:
		return e.names.ObserveMany(name, client, queries)
	case e.leads():
		return e.names.ObserveMany(name, markOf(name, client).addr(), queries)
	}
	for range queries {
		e.tally.add(name, markOf(name, client))
	}
	return false
}

const tendEvery = time.Second

func (e *Engine) tend(ctx context.Context) {
	var faults [2]monitor.Faults
	clock.Every(ctx, tendEvery, func() {
		e.queue.release(e.host.Now())
		e.logFaults(&faults)
	})
}

func (e *Engine) logFaults(before *[2]monitor.Faults) {
	for _, family := range families {
		faults := e.monitor.Faults(family)
		switch faults {
		case before[family]:
		case monitor.Faults{}:
			e.host.Log.Infof("Probes over %s get through again", family)
		default:
			e.host.Log.Warningf("%s", faultText(family, faults))
		}
		before[family] = faults
	}
}
