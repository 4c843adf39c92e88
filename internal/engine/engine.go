// Package engine wires the stages together and runs their schedules.
package engine

import (
	"context"
	"errors"
	"net/netip"
	"reflect"
	"sync"
	"sync/atomic"
	"time"

	"github.com/miekg/dns"
	"golang.org/x/time/rate"

	"github.com/activedns/activedns/internal/dnsclient"
	"github.com/activedns/activedns/internal/probe"
	"github.com/activedns/activedns/monitor"
	"github.com/activedns/activedns/selector"
	"github.com/activedns/activedns/table"
	"github.com/activedns/activedns/worker"
)

// lookupTimeout bounds a lookup of an owner's answer.
const lookupTimeout = 10 * time.Second

// Engine runs one configuration.
type Engine struct {
	*state
	cfg    Config
	host   Host
	blocks atomic.Pointer[blocks]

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

	ctx     context.Context // the engine's lifetime, which a refresh begun by a query must share
	stop    context.CancelFunc
	running sync.WaitGroup
}

// Start runs an engine. It sends nothing until it has a name to work on.
func Start(cfg Config, all []*Block, host Host) *Engine {
	e := start(cfg, all, host, newState(cfg, host))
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
func (e *Engine) Reload(cfg Config, all []*Block) *Engine {
	if reflect.DeepEqual(cfg, e.cfg) {
		e.blocks.Store((*blocks)(&all))
		e.roster.reseed()
		return e
	}
	if cfg.Storage != e.cfg.Storage {
		e.Stop()
		return Start(cfg, all, e.host)
	}
	e.halt()
	e.names.Configure(cfg.Names)
	return start(cfg, all, e.host, e.state)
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

func start(cfg Config, all []*Block, host Host, kept *state) *Engine {
	e := &Engine{
		state: kept, cfg: cfg, host: host, queue: newQueue(), roster: newRoster(),
		evictionLog: rate.NewLimiter(1, 50),
	}
	e.ctx, e.stop = context.WithCancel(context.Background())
	e.blocks.Store((*blocks)(&all))
	e.wire()
	e.table.OnEvict(e.evicted)
	e.keeper.engine.Store(e)
	for _, loop := range []func(context.Context){e.doDuty, e.tend, e.prefetch} {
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
	policy := policy{&e.cfg.Policy, &e.blocks}
	prober := probe.New(probe.Config{
		Network: probes, Rate: e.cfg.ProbeRate, Admits: policy.Admits, ScoreLife: e.cfg.Names.Cycle / 2, Now: e.host.Now,
	})
	e.prober = prober
	e.worker = worker.New(worker.Config{
		Table: e.table, Policy: policy, Prober: prober, Now: e.host.Now,
		Lookup: e.lookup, Bootstrap: e.bootstrap,
		DNS: exchanger, Resolvers: e.cfg.Resolvers, Rate: e.cfg.ResolverRate, Discovery: e.discovery(),
		OnLate: func(key table.Key) { e.queue.add(task{key: key}, upkeep) },
		Barred: func(name string, addr netip.Addr) bool { return e.orders.restraints.Load().bars(name, addr) },
		MayAsk: e.leads, ProofLife: e.cfg.proofLife(), Settings: e.cfg.digest(),
	})
	e.monitor = monitor.New(monitor.Config{
		Table: e.table, Prober: prober, Interval: e.cfg.Monitor, Rate: e.cfg.ProbeRate, Now: e.host.Now, InUse: e.inUse,
	})
}

func (e *Engine) lookup(ctx context.Context, name string, qtype uint16) (*dns.Msg, error) {
	ctx, cancel := context.WithTimeout(ctx, lookupTimeout)
	defer cancel()
	return e.blocks.Load().lookup(ctx, name, qtype)
}

func (e *Engine) bootstrap(ctx context.Context, name string, qtype uint16) (*dns.Msg, error) {
	reply, err := e.lookup(ctx, name, qtype)
	if errors.Is(err, worker.ErrLocal) && reply != nil {
		return reply, nil
	}
	return reply, err
}

// Shadow reports whether answers are to stay as they are, whatever the plans say.
func (e *Engine) Shadow() bool { return e.cfg.Shadow || e.cfg.Role == RoleMeasure }

func (e *Engine) conditions(family table.Family) selector.Conditions {
	now := e.host.Now()
	faults := e.faults(family, now)
	c := selector.Conditions{
		Policy: &e.cfg.Policy, Now: now, Withholds: e.table.Withholds,
		Suspended: faults.Suspended(), NoTCP: faults.TCP,
	}
	if r := e.orders.restraints.Load(); len(r.of) > 0 {
		c.Paused, c.Barred = r.pauses, r.bars
	}
	return c
}

// decide goes by the owner's answer as it was last seen.
func (e *Engine) decide(record *table.Record) selector.Decision {
	return selector.Select(record, record.Owner, e.conditions(record.Family))
}

// policy adds our own networks to what the operator has written.
type policy struct {
	*selector.Policy
	blocks *atomic.Pointer[blocks]
}

func (p policy) Internal(addr netip.Addr) bool {
	return p.Special(addr) || p.blocks.Load().own(addr) && !p.Allows(addr)
}

func every(ctx context.Context, interval time.Duration, do func()) {
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
			do()
		case <-ctx.Done():
			return
		}
	}
}
