package plugin

import (
	"maps"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/activedns/activedns/internal/admin"
	"github.com/activedns/activedns/internal/commons"
	"github.com/activedns/activedns/internal/engine"
	"github.com/activedns/activedns/internal/environ"
	"github.com/activedns/activedns/internal/probe"
	"github.com/activedns/activedns/internal/service"
	"github.com/activedns/activedns/plugin/internal/edge"
	"github.com/activedns/activedns/table"
)

// running outlives the instances of CoreDNS, which overlap during a reload.
var running = process{slots: map[string]*slot{}}

func init() { service.OnRelease(running.release) }

// process holds the engine of each site, and the one admin listener.
type process struct {
	serving     atomic.Pointer[serving] // nil while no deployment is
	deployments atomic.Uint64           // a generation of every lease that an engine has a part in

	mu       sync.Mutex
	slots    map[string]*slot // by the site's name
	commons  *commons.Process
	current  *deployment
	next     *deployment // of a reload that may yet fail
	released bool        // the engines have been stopped for a successor
	admin    *admin.Server
}

// serving is a deployment, and its sites in their order.
type serving struct {
	*deployment
	reports []*admin.Site
}

// slot is where queries find the engine of a site, through every reload.
type slot struct {
	engine atomic.Pointer[engine.Engine]
	counters
}

func (p *process) slotOf(site string) *slot {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.slots[site] == nil {
		p.slots[site] = newSlot()
	}
	return p.slots[site]
}

// propose starts a first deployment. A later one waits until the current one
// stops, since its listeners may yet fail to open; nil withdraws it.
func (p *process) propose(d *deployment) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.current != nil {
		p.next = d
	} else if d != nil {
		p.commons = commons.New()
		p.apply(d)
		logPingMode(d.sites[0].slot.engine.Load().PingMode(table.IPv4))
	}
}

func (p *process) apply(d *deployment) {
	p.drop(func(s *slot) bool {
		return !slices.ContainsFunc(d.sites, func(kept *siteOptions) bool { return kept.slot == s })
	})
	p.commons.SetSites(len(slices.DeleteFunc(slices.Clone(d.sites), func(s *siteOptions) bool { return s.Storage.Redis != "" })))
	now := &serving{d, make([]*admin.Site, len(d.sites))}
	var starting sync.WaitGroup
	for i, s := range d.sites {
		starting.Go(func() {
			e := s.slot.engine.Load()
			if e != nil && !p.released {
				e = e.Reload(s.Config, s.blocks)
			} else {
				e = engine.Start(s.Config, s.blocks, engine.Host{
					Env: environ.Current(), Log: siteLog{s.name()}, OnEvict: s.slot.countEviction, Commons: p.commons,
					OnOrders: func() { go p.ApplyOrders() },
				})
			}
			s.slot.engine.Store(e)
			now.reports[i] = admin.NewSite(e)
			now.reports[i].Groups, now.reports[i].Queries = s.groups, s.slot.queries
		})
	}
	starting.Wait()
	p.serving.Store(now)
	p.ApplyOrders()
	p.deployments.Add(1) // the new listeners have been asking the old engines

	listen := admin.Config{Addr: d.admin(), StateDir: d.stateDir}
	if p.admin == nil || p.admin.Config() != listen {
		p.closeAdmin()
		p.openAdmin(listen)
	}
	p.current, p.next, p.released = d, nil, false
}

// drop ends the sites that are gone.
func (p *process) drop(gone func(*slot) bool) {
	var stopping sync.WaitGroup
	maps.DeleteFunc(p.slots, func(_ string, s *slot) bool {
		if !gone(s) {
			return false
		}
		if e := s.engine.Swap(nil); e != nil && !p.released {
			stopping.Go(e.Stop)
		}
		return true
	})
	stopping.Wait()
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
	p.closeAdmin()
	p.serving.Store(nil)
	p.drop(func(*slot) bool { return true })
	p.current, p.released = nil, false
}

// release closes the stores. For the moment that a successor takes to start, queries
// are still steered by the tables in memory.
func (p *process) release() (after func(replaced bool)) {
	p.mu.Lock()
	defer p.mu.Unlock()
	d := p.current
	if d == nil {
		return func(bool) {}
	}
	edge.SyncCounts()
	var stopping sync.WaitGroup
	for _, s := range d.sites {
		stopping.Go(s.slot.engine.Load().Stop)
	}
	stopping.Wait()
	p.released = true
	return func(replaced bool) {
		p.mu.Lock()
		defer p.mu.Unlock()
		if !replaced {
			p.apply(d)
		} else if p.admin != nil {
			p.admin.StopAccepting()
		}
	}
}

// siteLog names its site, if there are several.
type siteLog struct{ site string }

func (l siteLog) prefix() string {
	if len(running.Sites()) > 1 {
		return "Site " + l.site + ": " // a site's name has no %
	}
	return ""
}

func (l siteLog) Infof(format string, args ...any)    { log.Infof(l.prefix()+format, args...) }
func (l siteLog) Warningf(format string, args ...any) { log.Warningf(l.prefix()+format, args...) }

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
