package engine

import (
	"context"
	"errors"
	"net/netip"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/dnsclient"
	"github.com/activedns/activedns/internal/environ"
	"github.com/activedns/activedns/internal/fleet"
	"github.com/activedns/activedns/internal/history"
	"github.com/activedns/activedns/internal/probe"
	"github.com/activedns/activedns/internal/scheduler"
	"github.com/activedns/activedns/internal/steering"
	"github.com/activedns/activedns/monitor"
	"github.com/activedns/activedns/selector"
	"github.com/activedns/activedns/table"
	"github.com/activedns/activedns/worker"
)

// wire builds the parts that depend on the options. Some call each other, and the
// closures among their settings are for those that are built later.
func (e *Engine) wire(ctx context.Context, blocks []*steering.Block, previous *steering.Stage) {
	cfg := &e.Config
	probes, exchanger := e.Probes, e.DNS
	if probes == nil {
		e.Sockets = &probe.Sockets{Sources: cfg.Sources, Roots: environ.Roots(cfg.CA), Contact: cfg.Contact}
		probes = e.Sockets
	}
	if exchanger == nil {
		e.client = &dnsclient.Client{Sources: cfg.Sources, Roots: environ.Roots(cfg.CA)}
		exchanger = e.client
	}
	renew := func(key table.Key) { e.Scheduler.Renew(key) }
	e.Steering = steering.New(ctx, steering.Config{
		Table: e.Table, Policy: &cfg.Policy, Shadow: cfg.Shadow || cfg.Role == fleet.RoleMeasure, Now: e.Now, Warnf: e.Log.Warningf,
		Faults: e.Fleet.Faults, Orders: e.rules, Following: e.Fleet.Follows, ReportECH: e.Fleet.ReportECH, Count: e.Fleet.Count,
		NAT64: cfg.NAT64, Renew: renew, ForOthers: cfg.Role == fleet.RoleMeasure,
		Repair:  func(key table.Key) { e.Scheduler.Repair(key) },
		Busy:    func(key table.Key) bool { return e.Scheduler.Busy(key) },
		Missing: func(key table.Key) { e.Scheduler.Missing(key) },
	}, blocks, previous)
	prober := probe.New(probe.Config{
		Network: probes, Rate: cfg.ProbeRate, Admits: cfg.Policy.Admits, ScoreLife: cfg.Names.Cycle / 2, Now: e.Now,
	})
	var shared worker.Commons
	if e.Commons != nil {
		shared = e.Commons.Site(e.Store.Backend)
	}
	e.Worker = worker.New(worker.Config{
		Commons: shared, Site: cfg.Storage.Site,
		Table: e.Table, Policy: policy{&cfg.Policy, e.Steering}, Prober: prober, Now: e.Now,
		Lookup: e.Steering.Lookup, Bootstrap: e.bootstrap,
		DNS: exchanger, Resolvers: cfg.Resolvers, Rate: cfg.ResolverRate, Discovery: e.discovery(), OnLate: renew,
		Barred: func(name string, addr netip.Addr) bool { return e.Orders.Rules().Bars(name, addr) },
		Shuns:  func(c *table.Candidate, owner table.Answer) bool { return cfg.Policy.Shuns(c, owner) != "" }, Cost: cfg.Policy.Cost,
		MayName: func(addr netip.Addr) bool { return Public(&cfg.Policy, addr) && cfg.Policy.Admits(addr) },
		MayAsk:  e.Fleet.Leads, ProofLife: cfg.proofLife(), Settings: cfg.digest(),
	})
	e.Monitor = monitor.New(monitor.Config{
		Table: e.Table, Prober: prober, Interval: cfg.Monitor, Rate: cfg.ProbeRate, Now: e.Now, InUse: e.Steering.Watched,
		Recheck: renew, Preferred: cfg.Policy.Preferred,
	})
	e.Scheduler = scheduler.New(scheduler.Config{
		Table: e.Table, Policy: &cfg.Policy, Worker: e.Worker, Now: e.Now, Warnf: e.Log.Warningf,
		Names: e.Names, Changed: e.Names.Changed, InUse: e.namesInUse, Decide: e.Steering.Decide, Forget: prober.Forget,
		Cycle: cfg.Names.Cycle, MaxNames: cfg.Names.MaxNames, ResolverRate: cfg.ResolverRate, Settings: cfg.digest(),
		Local:     func(name string) bool { return e.Steering.Primary(name) == nil },
		Suspended: func(family table.Family) bool { return e.Monitor.Faults(family).Suspended() },
	})
	e.Fleet.SetLocal(fleet.Local{Role: cfg.Role, Faults: e.Monitor.Faults, Work: e.work, Stage: e.Steering})
	e.Table.OnEvict(e.onEvict(history.NewEvictions(e.Log.Infof)))
}

// hearFinds has a record checked when another site has found an address for it.
func (e *Engine) hearFinds(ctx context.Context) {
	if e.Commons == nil {
		return
	}
	e.Commons.Site(e.Store.Backend).Board.HearFound(ctx, func(key table.Key) {
		if e.Worker.Lacks(ctx, key) {
			e.Scheduler.Renew(key)
		}
	})
}

// onEvict completes the evictions of each update, and has the record repaired.
func (e *Engine) onEvict(log *history.Evictions) func(*table.Record, []table.Eviction) {
	return func(record *table.Record, evictions []table.Eviction) {
		d, answer := e.Steering.Decide(record), record.Owner.Addrs
		if d.Steered() {
			answer = d.Addrs
		}
		for i := range evictions {
			log.Complete(&evictions[i], answer)
			e.OnEvict(evictions[i])
			e.Ledger.Evicted(evictions[i])
		}
		e.Scheduler.Evicted(record.Key, evictions[0].Reason, d.Steered())
	}
}

func (e *Engine) rules() steering.Orders {
	if r := e.Orders.Rules(); !r.Empty() {
		return r
	}
	return nil
}

func (e *Engine) namesInUse() (names []string) {
	for _, u := range e.Steering.InUse() {
		names = append(names, u.Key.Name)
	}
	return names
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

func (p policy) Internal(addr netip.Addr) bool { return p.stage.Internal(addr) }
