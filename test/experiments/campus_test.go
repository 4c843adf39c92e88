package experiments

import (
	"context"
	"net/netip"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/dnsclient"
	"github.com/activedns/activedns/internal/engine"
	"github.com/activedns/activedns/internal/probe"
	"github.com/activedns/activedns/internal/scheduler"
	"github.com/activedns/activedns/internal/simnet"
	"github.com/activedns/activedns/internal/stats"
	"github.com/activedns/activedns/selector"
	"github.com/activedns/activedns/table"
	"github.com/activedns/activedns/worker"
)

// settleTime is enough for a cycle with its slow resolvers, walks and most embargoes.
const settleTime = time.Hour

// setup is what one run varies. Only world is needed.
type setup struct {
	world     *simnet.World
	names     []string       // nil means all of the world's
	families  []table.Family // nil means IPv4
	resolvers []int          // nil means all
	dns       dnsclient.Exchanger
	probes    probe.Network
	discover  bool
}

// campus runs the scheduler, the worker and the selector at their defaults. It has
// no clients, and so no steering stage and no monitor.
type campus struct {
	setup
	t       *testing.T
	cfg     engine.Config
	table   *table.Table
	keys    []table.Key
	started time.Time
	days    int
}

// start must be called in a synctest bubble.
func start(t *testing.T, s setup) *campus {
	c := &campus{setup: s, t: t, cfg: engine.DefaultConfig(), table: table.New(), started: time.Now()}
	c.cfg.Policy.Allow = simnet.Ranges()
	c.fillIn()
	var schedule *scheduler.Scheduler
	cfg := worker.Config{
		Table: c.table, Policy: policy{&c.cfg.Policy}, Now: time.Now, Lookup: c.lookup, Bootstrap: c.lookup,
		Prober: probe.New(probe.Config{
			Network: c.probes, Rate: c.cfg.ProbeRate, Admits: c.cfg.Policy.Admits, ScoreLife: c.cfg.Names.Cycle / 2, Now: time.Now,
		}),
		DNS: c.dns, Rate: c.cfg.ResolverRate, OnLate: func(key table.Key) { schedule.Renew(key) },
		MayAsk: func() bool { return true }, ProofLife: 2 * c.cfg.Names.Cycle,
	}
	for i, arg := range c.world.ResolverArgs() {
		resolver, err := worker.ParseResolver(arg)
		if err != nil {
			t.Fatal(err)
		}
		if c.resolvers == nil || slices.Contains(c.resolvers, i) {
			cfg.Resolvers = append(cfg.Resolvers, resolver)
		}
	}
	if c.discover {
		cfg.Discovery = &worker.Discovery{
			Cycle:    c.cfg.Names.Cycle,
			Sender:   func(netip.Addr) netip.Addr { return netip.Addr{} }, // as behind a NAT
			Public:   func(addr netip.Addr) bool { return engine.Public(&c.cfg.Policy, addr) },
			Client:   func(netip.Addr) bool { return false },
			MayLeave: func(name string) bool { return c.cfg.Policy.Screen(name) == "" },
		}
	}
	w := worker.New(cfg)
	schedule = scheduler.New(scheduler.Config{
		Table: c.table, Policy: &c.cfg.Policy, Worker: someFamilies{w, c.families}, Now: time.Now, Warnf: t.Errorf,
		Names: fixedNames(c.names), Decide: c.decide, Forget: cfg.Prober.Forget,
		Cycle: c.cfg.Names.Cycle, MaxNames: c.cfg.Names.MaxNames, ResolverRate: c.cfg.ResolverRate,
		InUse:     func() []string { return nil },
		Local:     func(string) bool { return false },
		Suspended: func(table.Family) bool { return false },
	})
	var running sync.WaitGroup
	running.Go(func() { w.Run(t.Context()) })
	running.Go(func() { schedule.Run(t.Context()) })
	t.Cleanup(running.Wait)
	return c
}

func (c *campus) fillIn() {
	if c.dns == nil {
		c.dns = c.world
	}
	if c.probes == nil {
		c.probes = c.world
	}
	if c.names == nil {
		c.names = c.world.Names()
	}
	if c.families == nil {
		c.families = []table.Family{table.IPv4}
	}
	for _, name := range c.names {
		for _, family := range c.families {
			if c.cfg.Policy.Screen(name) == "" {
				c.keys = append(c.keys, table.Key{Name: name, Family: family})
			}
		}
	}
}

type policy struct{ *selector.Policy }

func (p policy) Internal(addr netip.Addr) bool { return p.Special(addr) }

func (c *campus) lookup(ctx context.Context, name string, qtype uint16) (*dns.Msg, error) {
	return c.dns.Exchange(ctx, c.world.Forwarder(), new(dns.Msg).SetQuestion(name+".", qtype).SetEdns0(1232, true))
}

// fixedNames is taken whole from the start.
type fixedNames []string

func (n fixedNames) Names() []string                 { return slices.Clone(n) }
func (fixedNames) ReadSeeds(context.Context) []error { return nil }
func (fixedNames) EndCycle()                         {}
func (fixedNames) Requery(string)                    {}

// someFamilies spares a run the records that it does not judge.
type someFamilies struct {
	*worker.Worker
	families []table.Family
}

func (w someFamilies) Measure(ctx context.Context, key table.Key) error {
	if !slices.Contains(w.families, key.Family) {
		return nil
	}
	return w.Worker.Measure(ctx, key)
}

// cycle waits until the next day's work is done.
func (c *campus) cycle() {
	time.Sleep(time.Until(c.started.Add(time.Duration(c.days)*c.cfg.Names.Cycle + settleTime)))
	c.days++
}

func (c *campus) decide(r *table.Record) selector.Decision {
	return selector.Select(r, r.Owner, selector.Conditions{Policy: &c.cfg.Policy, Now: time.Now(), Withholds: c.table.Withholds})
}

// outcome holds a figure for each record whose owner lists a host. Times are the
// world's truth, in milliseconds, as means over the addresses that take turns in front.
type outcome struct {
	keys        []table.Key
	owner, ours []float64
	candidates  []float64
}

// judge fails the test if an answer has a foreign address that does not serve its name.
func (c *campus) judge(rtt func(netip.Addr) time.Duration) outcome {
	return c.judgeSome(rtt, func(*table.Record) bool { return true })
}

func (c *campus) judgeSome(rtt func(netip.Addr) time.Duration, counts func(*table.Record) bool) (o outcome) {
	mean := func(addrs []netip.Addr) float64 {
		var all []float64
		for _, addr := range addrs {
			all = append(all, stats.Millis(rtt(addr)))
		}
		return stats.Mean(all)
	}
	for _, key := range c.keys {
		record := c.table.Get(key)
		if record == nil || c.world.MeanRTT(record.Owner.Addrs) == 0 {
			continue
		}
		d, front := c.decide(record), record.Owner.Addrs
		if d.Steered() {
			front = d.Addrs[:d.Rotating]
		}
		for _, addr := range d.Addrs {
			if !record.Owner.Has(addr) && !c.world.Serves(addr, key.Name) {
				c.t.Errorf("%s is answered with %s, which does not serve it", key.Name, addr)
			}
		}
		if counts(record) {
			o.keys, o.owner, o.ours = append(o.keys, key), append(o.owner, mean(record.Owner.Addrs)), append(o.ours, mean(front))
			o.candidates = append(o.candidates, float64(len(record.Candidates)))
		}
	}
	if len(o.keys) == 0 {
		c.t.Fatal("no record was measured")
	}
	return o
}
