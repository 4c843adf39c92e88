package simulated

import (
	"context"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/clock"
	"github.com/activedns/activedns/internal/engine"
	"github.com/activedns/activedns/internal/environ"
	"github.com/activedns/activedns/internal/pipeline"
	"github.com/activedns/activedns/internal/simnet"
	"github.com/activedns/activedns/internal/steering"
	"github.com/activedns/activedns/table"
	"github.com/activedns/activedns/worker"
)

const (
	unpaced   = 1e7 // a second
	pollEvery = 20 * time.Millisecond
	// cycleLimit is far more than a first cycle takes.
	cycleLimit = 5 * time.Minute
)

// A product is the server's engine, in front of a resolver like the campus's.
//
// Its goroutines cannot share a clock that adds sleeps up. So it measures a twin
// of the world, in which time stands still and nothing is left to chance.
type product struct {
	engine   *engine.Engine
	block    *steering.Block
	upstream *simnet.World // another twin, for a cache of its own that takes time
	dir      string
}

// startProduct returns when the first cycle is over.
func startProduct(ctx context.Context, names []string, timed simnet.Options, verify table.Verify) (*product, error) {
	now := func() time.Time { return epoch }
	twin := simnet.Generate(names, simnet.Options{Seed: timed.Seed, Now: now, Steady: true, Unlimited: true})
	lookup := func(ctx context.Context, name string, qtype uint16) (*dns.Msg, error) {
		return twin.Exchange(ctx, twin.Forwarder(), new(dns.Msg).SetQuestion(name+".", qtype).SetEdns0(dns.DefaultMsgSize, true))
	}
	cfg := engine.DefaultConfig()
	cfg.ResolverRate, cfg.ProbeRate, cfg.Resolvers = unpaced, unpaced, nil
	cfg.Policy.Allow, cfg.Policy.Verify = simnet.Ranges(), map[string]table.Verify{"": verify}
	for _, arg := range twin.ResolverArgs() {
		resolver, err := worker.ParseResolver(arg)
		if err != nil {
			return nil, err
		}
		cfg.Resolvers = append(cfg.Resolvers, resolver)
	}
	dir, err := os.MkdirTemp("", "activedns-bench-")
	if err != nil {
		return nil, err
	}
	cfg.Storage.Dir, cfg.Names.Seeds = dir, []string{filepath.Join(dir, "names.txt")}
	if err := os.WriteFile(cfg.Names.Seeds[0], []byte(strings.Join(names, "\n")+"\n"), 0o600); err != nil {
		_ = os.RemoveAll(dir)
		return nil, err
	}
	p := &product{
		block:    &steering.Block{Zones: []string{""}, Owner: lookup, Screened: lookup, Owns: func(netip.Addr) bool { return false }},
		upstream: simnet.Generate(names, timed), dir: dir,
	}
	p.engine = engine.Start(cfg, []*steering.Block{p.block}, engine.Host{
		Env: environ.Env{Now: now, DNS: twin, Probes: twin}, Log: quiet{}, OnEvict: func(table.Eviction) {},
	})
	ctx, cancel := context.WithTimeout(ctx, cycleLimit)
	defer cancel()
	for p.engine.Fleet.Work().Measuring {
		if err := (clock.System{}).Sleep(ctx, pollEvery); err != nil {
			p.stop()
			return nil, err
		}
	}
	return p, nil
}

func (p *product) stop() {
	p.engine.Stop()
	_ = os.RemoveAll(p.dir)
}

// answer always waits for the upstream, which the server does only for a name
// that is not in use.
func (p *product) answer(ctx context.Context, query *dns.Msg) (*dns.Msg, error) {
	reply, err := p.upstream.Exchange(ctx, p.upstream.Forwarder(), query)
	if err != nil {
		return nil, err
	}
	q := pipeline.Query{Msg: query, Asked: query.Question[0].Name, Client: simnet.Campus(simnet.IPv4)}
	upstream := func(context.Context, pipeline.Query) (pipeline.Result, error) {
		return pipeline.Result{Reply: reply}, nil
	}
	result, err := p.engine.Steering.Resolve(ctx, q, p.block, pipeline.StageFunc(upstream))
	return result.Reply, err
}

type quiet struct{}

func (quiet) Infof(string, ...any)    {}
func (quiet) Warningf(string, ...any) {}
