//go:build linux

package main

import (
	"context"
	"encoding/json"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/admin"
	"github.com/activedns/activedns/internal/clock"
	"github.com/activedns/activedns/internal/commons"
	"github.com/activedns/activedns/internal/engine"
	"github.com/activedns/activedns/internal/environ"
	"github.com/activedns/activedns/internal/simnet"
	"github.com/activedns/activedns/internal/steering"
	"github.com/activedns/activedns/table"
	"github.com/activedns/activedns/worker"
)

var (
	cycleNames = flag.Int("cycle-names", 30, "names in the simulated cycle")
	cycleSites = flag.Int("cycle-sites", 1, "sites that each measure those names")
	resultFile = flag.String("cycle-result", "", "write the cycle's figures to this file")
)

type testLog struct{ *testing.T }

func (testLog) Infof(string, ...any)                  {}
func (l testLog) Warningf(format string, args ...any) { l.Logf(format, args...) }

// TestCycle measures a generated world once, at the default rates.
func TestCycle(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		names := simnet.SampleNames(*cycleNames)
		world := simnet.Generate(names, simnet.Options{Sleep: clock.System{}.Sleep})
		began := time.Now()
		var engines []*engine.Engine
		shared := commons.New()
		shared.SetSites(*cycleSites)
		for i := range *cycleSites {
			engines = append(engines, startEngine(t, world, names, fmt.Sprint("site", i), shared))
		}

		var totals admin.Totals
		for _, e := range engines {
			totals = awaitCycle(t, admin.NewSite(e), began).Totals
		}
		n := totals.Names
		r := cycleResult{Took: time.Since(began), Steered: n.Steered, Unchanged: n.Unchanged, LeftAlone: n.LeftAlone, Pending: n.Pending}
		if r.Steered == 0 || r.Steered+r.Unchanged+r.LeftAlone < len(names)*3/4 {
			t.Fatalf("the cycle ended with too few of %d names measured: %+v", len(names), r)
		}
		for i := range world.Resolvers() {
			r.Queries += world.Traffic(i).Queries
		}
		for _, probes := range world.Probed() {
			r.Probes += probes.Pings + probes.Connections
		}
		r.HeapMB = liveHeap()
		for _, e := range engines {
			e.Stop()
		}
		time.Sleep(time.Minute) // for lookups that are still timing out
		r.HeapMB -= liveHeap()
		runtime.KeepAlive(world)
		t.Logf("%+v", r)
		if *resultFile != "" {
			data, _ := json.Marshal(r)
			if err := os.WriteFile(*resultFile, data, 0o600); err != nil {
				t.Fatal(err)
			}
		}
	})
}

// awaitCycle looks at a long cycle less often, since a status counts the whole table.
// So its time may be overstated by a hundredth.
func awaitCycle(t *testing.T, site *admin.Site, began time.Time) admin.Status {
	state := site.Status()
	for ; state.Measuring; state = site.Status() {
		if time.Since(began) > 23*time.Hour {
			t.Fatalf("the next cycle is due, and %d records still wait", state.Queued)
		}
		time.Sleep(max(time.Second, time.Since(began)/100, time.Duration(state.Queued)*10*time.Millisecond))
	}
	return state
}

func startEngine(t *testing.T, world *simnet.World, names []string, site string, shared *commons.Process) *engine.Engine {
	cfg := engine.DefaultConfig()
	cfg.Storage.Site = site
	cfg.Storage.Dir, cfg.Policy.Allow, cfg.Resolvers = t.TempDir(), simnet.Ranges(), nil
	seed := filepath.Join(cfg.Storage.Dir, "seed.txt")
	if err := os.WriteFile(seed, []byte(strings.Join(names, "\n")+"\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	cfg.Names.Seeds = []string{seed}
	for _, arg := range world.ResolverArgs() {
		resolver, err := worker.ParseResolver(arg)
		if err != nil {
			t.Fatal(err)
		}
		cfg.Resolvers = append(cfg.Resolvers, resolver)
	}
	lookup := func(ctx context.Context, name string, qtype uint16) (*dns.Msg, error) {
		return world.Exchange(ctx, world.Forwarder(), new(dns.Msg).SetQuestion(dns.Fqdn(name), qtype).SetEdns0(1232, true))
	}
	return engine.Start(cfg, []*steering.Block{{Zones: []string{""}, Owner: lookup, Screened: lookup}}, engine.Host{
		Env: environ.Env{Now: time.Now, DNS: world, Probes: world}, Log: testLog{t}, OnEvict: func(table.Eviction) {}, Commons: shared,
	})
}
