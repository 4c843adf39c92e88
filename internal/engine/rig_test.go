package engine_test

import (
	"context"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/admin"
	"github.com/activedns/activedns/internal/commons"
	"github.com/activedns/activedns/internal/engine"
	"github.com/activedns/activedns/internal/environ"
	"github.com/activedns/activedns/internal/simnet"
	"github.com/activedns/activedns/internal/steering"
	"github.com/activedns/activedns/internal/storage"
	"github.com/activedns/activedns/table"
	"github.com/activedns/activedns/worker"
)

type noLog struct{}

func (noLog) Infof(string, ...any)    {}
func (noLog) Warningf(string, ...any) {}

func hostOf(env environ.Env) engine.Host {
	return engine.Host{Env: env, Log: noLog{}, OnEvict: func(table.Eviction) {}}
}

// startIn runs an engine in a simulated world, on a wall clock of its own. Its
// timers go on evenly, as they do when a real clock is set.
func startIn(t *testing.T, world *simnet.World, now func() time.Time, store storage.Config) *admin.Site {
	return startAmong(t, nil, world, now, store)
}

func startAmong(t *testing.T, others *commons.Process, world *simnet.World, now func() time.Time, store storage.Config) *admin.Site {
	cfg := engine.DefaultConfig()
	cfg.Storage, cfg.Policy.Allow, cfg.Resolvers, cfg.Names.Share = store, simnet.Ranges(), nil, 1
	for _, arg := range world.ResolverArgs() {
		resolver, err := worker.ParseResolver(arg)
		if err != nil {
			t.Fatal(err)
		}
		cfg.Resolvers = append(cfg.Resolvers, resolver)
	}
	lookup := func(ctx context.Context, name string, qtype uint16) (*dns.Msg, error) {
		return world.Exchange(ctx, world.Forwarder(), new(dns.Msg).SetQuestion(name+".", qtype))
	}
	blocks := []*steering.Block{{Zones: []string{""}, Owner: lookup, Screened: lookup}}
	host := hostOf(environ.Env{Now: now, DNS: world, Probes: world})
	host.Commons = others
	return admin.NewSite(engine.Start(cfg, blocks, host))
}

func startOn(t *testing.T, world *simnet.World, redis, dir string) *admin.Site {
	return startIn(t, world, time.Now, storage.Config{Dir: dir, Site: storage.DefaultSite, Redis: "redis://" + redis})
}
