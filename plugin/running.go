package plugin

import (
	"context"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/admin"
	"github.com/activedns/activedns/internal/campus"
	"github.com/activedns/activedns/internal/engine"
	"github.com/activedns/activedns/internal/environ"
	"github.com/activedns/activedns/internal/probe"
	"github.com/activedns/activedns/plugin/internal/edge"
	"github.com/activedns/activedns/plugin/internal/host"
	"github.com/activedns/activedns/table"
)

// running outlives the instances of CoreDNS, which overlap during a reload.
var running process

// process holds the one engine and admin listener.
type process struct {
	engine      atomic.Pointer[engine.Engine]
	site        atomic.Pointer[admin.Site] // of that engine
	deployments atomic.Uint64              // a generation of every lease that the engine has a part in

	mu      sync.Mutex
	current *deployment
	next    *deployment // of a reload that may yet fail
	admin   *admin.Server
}

// propose starts a first deployment. A later one waits until the current one
// stops, since its listeners may yet fail to open; nil withdraws it.
func (p *process) propose(d *deployment) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.current != nil {
		p.next = d
	} else if d != nil {
		p.apply(d)
	}
}

func (p *process) apply(d *deployment) {
	if e := p.engine.Load(); e != nil {
		p.engine.Store(e.Reload(d.settings.Config, d.blocks))
	} else {
		e = engine.Start(d.settings.Config, d.blocks, engine.Host{Env: environ.Current(), Log: log, OnEvict: countEviction})
		p.engine.Store(e)
		logPingMode(e.PingMode(table.IPv4))
	}
	p.site.Store(admin.NewSite(p.engine.Load()))
	p.deployments.Add(1) // the new listeners have been asking the old engine

	listen := admin.Config{Addr: d.settings.admin, StateDir: d.settings.Storage.Dir}
	if p.admin == nil || p.admin.Config() != listen {
		p.closeAdmin()
		p.openAdmin(listen)
	}
	p.current, p.next = d, nil
}

// stop hands over from d to the next deployment, or ends all work if there is none.
func (p *process) stop(d *deployment) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.current != d {
		return
	}
	if p.next != nil {
		p.apply(p.next)
		return
	}
	p.current = nil
	p.closeAdmin()
	p.site.Store(nil)
	p.engine.Swap(nil).Stop()
}

func logPingMode(mode probe.PingMode) {
	switch mode {
	case probe.PingDenied:
		log.Info("This process may not ping, so TCP handshakes are timed instead. " +
			"To ping, it needs CAP_NET_RAW or a group within net.ipv4.ping_group_range.")
	case probe.PingRaw, probe.PingUnprivileged:
		log.Infof("Measuring by ping, from %s sockets", mode)
	}
}

// openAdmin does not fail: DNS matters more than its admin listener.
func (p *process) openAdmin(cfg admin.Config) {
	if cfg.Addr == "" {
		return
	}
	var err error
	p.admin, err = admin.Listen(cfg, p)
	if err != nil {
		log.Warningf("There is no admin listener, so commands such as status will not reach this server: %v", err)
	}
}

func (p *process) closeAdmin() {
	if p.admin != nil {
		p.admin.Close()
		p.admin = nil
	}
}

// Site implements admin.Backend.
func (p *process) Site() *admin.Site { return p.site.Load() }

// Queries implements admin.Backend.
func (p *process) Queries() admin.Queries {
	edge.SyncCounts()
	return admin.Queries{Steered: steeredQueries.Load(), Passed: passedQueries.Load()}
}

// FastLane implements admin.Backend.
func (p *process) FastLane() admin.FastLane {
	active, aside := edge.LaneStatus()
	return admin.FastLane{Listeners: append([]string{}, active...), Aside: append([]string{}, aside...)}
}

// Zones implements admin.Backend.
func (p *process) Zones() []campus.Status {
	zones := []campus.Status{}
	for _, r := range host.Recursors() {
		zones = append(zones, r.Zones()...)
	}
	return zones
}

// Problems implements admin.Backend.
func (p *process) Problems() []string {
	problems := slices.Concat(edge.Problems(), host.Problems())
	note := func(problem string) {
		if problem != "" && !slices.Contains(problems, problem) {
			problems = append(problems, problem)
		}
	}
	for _, r := range host.Recursors() {
		note(r.Problem())
		for _, z := range r.Zones() {
			note(z.Problem)
		}
	}
	return problems
}

// Flush implements admin.Backend. It goes from the last stage to the first, so that
// none is filled again by one that has not been flushed.
func (p *process) Flush(name string, subtree bool) (int, error) {
	match := func(other string) bool {
		other = strings.TrimSuffix(other, ".")
		return other == name || subtree && (name == "" || strings.HasSuffix(other, "."+name))
	}
	recursors, flushed := host.Recursors(), 0
	for _, r := range recursors {
		flushed += r.Flush(dns.Fqdn(name), subtree)
	}
	cached, found := edge.FlushCaches(match)
	if len(recursors) == 0 && !found {
		return 0, admin.ErrNoRecursor
	}
	if e := p.engine.Load(); e != nil {
		e.Steering.Flush(match)
	}
	return flushed + cached, nil
}

// Trace implements admin.Backend.
func (p *process) Trace(ctx context.Context, name string, qtype uint16) ([]admin.Step, *dns.Msg, error) {
	recursors := host.Recursors()
	if len(recursors) == 0 {
		return nil, nil, admin.ErrNoRecursor
	}
	steps, reply := recursors[0].Trace(ctx, dns.Fqdn(name), qtype)
	told := make([]admin.Step, len(steps))
	for i, step := range steps {
		told[i] = admin.Step{Elapsed: admin.Millis(step.Elapsed.Seconds() * 1000), Depth: step.Depth, Text: step.Text}
	}
	return told, reply, nil
}
