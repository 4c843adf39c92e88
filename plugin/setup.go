// Package plugin is the activedns directive of CoreDNS. It answers popular names
// with their nearest working addresses, and passes all else to the next plugin.
// The folders below hold the directives that go with it.
package plugin

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/coredns/caddy"
	"github.com/coredns/coredns/core/dnsserver"
	coredns "github.com/coredns/coredns/plugin"
	clog "github.com/coredns/coredns/plugin/pkg/log"

	"github.com/activedns/activedns/internal/engine"
	"github.com/activedns/activedns/internal/service"
	"github.com/activedns/activedns/internal/storage"
	"github.com/activedns/activedns/plugin/internal/chain"
	"github.com/activedns/activedns/plugin/internal/edge"
	"github.com/activedns/activedns/plugin/internal/host"
	"github.com/activedns/activedns/plugin/internal/options"
)

const directive = "activedns"

var log = clog.NewWithPlugin(directive)

func init() { coredns.Register(directive, setup) }

type deploymentKey struct{}

// setup only parses: a reload may yet fail, and nothing would clean up after it.
func setup(c *caddy.Controller) error {
	d, joined := c.Get(deploymentKey{}).(*deployment)
	if !joined {
		d = &deployment{ours: map[int]*block{}}
		c.Set(deploymentKey{}, d)
	}
	list, classes := edge.Guard(c), edge.Classes(c)
	b := &block{config: dnsserver.GetConfig(c), owns: func(addr netip.Addr) bool { return classes.Owns(list, addr) }}
	b.groups, _ = edge.Groups(c)
	d.ours[c.ServerBlockIndex] = b
	for c.Next() {
		if err := d.parse(c, b); err != nil {
			return err
		}
	}
	d.publish(c)
	registered := joined
	b.config.AddPlugin(func(next coredns.Handler) coredns.Handler {
		// This runs after every setup, so the engines start after the plugins that they ask.
		if !registered {
			registered = true
			d.register(c)
		}
		b.next = chain.Next(next)
		return chain.Handler{Directive: directive, Stage: b}
	})
	host.SetSteering(c)
	return nil
}

// parse reads one directive.
func (d *deployment) parse(c *caddy.Controller, b *block) error {
	at, s := c.Dispenser, settings{Config: engine.DefaultConfig()}
	s.Resolvers, s.Storage.Site = nil, ""
	given, err := options.ParseOne(c, &s, optionTable)
	if err != nil {
		return err
	}
	if s.groups == nil && b.hasRest {
		return at.Errf("%s may stand only once in a server block, but for those with a for line", directive)
	}
	b.hasRest = b.hasRest || s.groups == nil
	if err := cmp.Or(s.complete(), edge.KnownGroups(c, s.groups)); err != nil {
		return c.Err(err.Error())
	}
	if err := d.add(s, given); err != nil {
		return c.Err(err.Error())
	}
	return nil
}

// publish tells the other directives what they need of the sites so far.
func (d *deployment) publish(c *caddy.Controller) {
	authorities := ""
	for _, s := range slices.Backward(d.sites) {
		if s.Storage.Dir != "" {
			host.SetStateDir(c, s.Storage.Dir)
		}
		if s.noFastLane {
			edge.TurnLaneOff(c)
		}
		host.AddSite(c, s.name(), s.groups)
		authorities += s.CA
	}
	host.SetAuthorities(c, authorities)
}

func (d *deployment) register(c *caddy.Controller) {
	d.stateDir = host.StateDir(c)
	var stores []storage.Offline
	for _, s := range d.sites {
		s.Storage.Dir = cmp.Or(s.Storage.Dir, d.stateDir)
		stores = append(stores, storage.Offline{Config: s.Storage, MaxNames: s.Names.MaxNames})
	}
	c.Set(engine.StorageKey{}, stores)
	c.OnStartup(func() error {
		parsed, err := host.ServerBlocks(c)
		if err != nil {
			return coredns.Error(directive, err)
		}
		d.connect(c, parsed)
		service.ClaimState()
		running.propose(d)
		return nil
	})
	c.OnRestartFailed(func() error {
		running.propose(nil)
		return nil
	})
	c.OnShutdown(func() error {
		running.stop(d)
		return nil
	})
}
