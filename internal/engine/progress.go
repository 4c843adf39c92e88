package engine

import (
	"context"
	"fmt"
	"time"

	"github.com/activedns/activedns/internal/clock"
	"github.com/activedns/activedns/internal/fleet"
	"github.com/activedns/activedns/internal/probe"
	"github.com/activedns/activedns/monitor"
	"github.com/activedns/activedns/table"
)

const (
	faultsEvery = time.Second
	// warnEvery spaces the log's lines about a problem that lasts, or comes and goes.
	warnEvery = time.Hour
)

func (e *Engine) watch() fleet.Watch {
	coverage, proxied := e.Monitor.Coverage(), e.Monitor.BehindProxy()
	w := fleet.Watch{
		Watched: coverage.Watched, Sampled: coverage.Sampled, Unwatched: coverage.Unwatched, ProbeRate: coverage.Needed,
		SlowSweep: coverage.SlowSweep.Minutes(), Proxied: len(proxied),
	}
	if len(proxied) > 0 {
		w.ProxiedExample = proxied[0]
	}
	return w
}

// work is how this server's worker is doing.
func (e *Engine) work() fleet.Work {
	seeded, tasks, names := e.Scheduler.Progress()
	discovered := e.Worker.Discovered()
	w := fleet.Work{Queued: tasks + discovered.Waiting, Jobs: 2 * names, Watch: e.watch()}
	w.Measuring = w.Queued > 0 || e.Fleet.Leads() && !seeded
	for _, health := range e.Worker.Health() {
		w.Resolvers = append(w.Resolvers, fleet.Resolver(health))
	}
	if e.Config.Discover.ECS { // the name servers count together, as if they were one resolver
		answered := discovered.Tailored + discovered.Untailored
		w.Discovery = &fleet.Resolver{Name: table.SubnetSource, Asked: answered + discovered.Failed, Answered: answered}
	}
	return w
}

// PingMode reports how the addresses of a family are pinged.
func (e *Engine) PingMode(family table.Family) probe.PingMode {
	if e.Sockets == nil {
		return "simulated"
	}
	return e.Sockets.PingMode(family == table.IPv6)
}

func (e *Engine) logFaults(ctx context.Context) {
	var before [2]monitor.Faults
	warned := map[int]time.Time{}
	clock.Every(ctx, faultsEvery, func() {
		for i, problem := range e.watch().Problems() {
			if problem != "" && time.Since(warned[i]) > warnEvery {
				warned[i] = time.Now()
				e.Log.Warningf("%s", problem)
			}
		}
		for _, family := range []table.Family{table.IPv4, table.IPv6} {
			faults := e.Monitor.Faults(family)
			faults.Shortage = 0
			switch faults {
			case before[family]:
			case monitor.Faults{}:
				e.Log.Infof("Probes over %s get through again", family)
			default:
				e.Log.Warningf("%s", FaultText(family, faults))
			}
			before[family] = faults
		}
	})
}

// FaultText tells the operator of a fault of our own network.
func FaultText(family table.Family, faults monitor.Faults) string {
	switch {
	case faults.Suspended():
		return fmt.Sprintf("No probe gets through over %s, so the fault is in our own network. "+
			"Nothing is evicted, and steering of that family is suspended until it passes.", family)
	case faults.TCP:
		return fmt.Sprintf("TCP probes over %s fail everywhere, or a transparent proxy answers them. Pings are used instead.", family)
	}
	return fmt.Sprintf("Pings over %s fail everywhere. TCP handshakes are used instead.", family)
}
