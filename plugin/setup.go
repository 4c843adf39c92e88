// Package plugin is the activedns directive of CoreDNS. It answers popular names
// with their nearest working addresses, and passes all else to the next plugin.
// The folders below hold the directives that go with it.
package plugin

import (
	"maps"
	"net/netip"
	"reflect"
	"slices"
	"strings"

	"github.com/coredns/caddy"
	"github.com/coredns/coredns/core/dnsserver"
	coredns "github.com/coredns/coredns/plugin"
	clog "github.com/coredns/coredns/plugin/pkg/log"
	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/campus"
	"github.com/activedns/activedns/internal/dnsname"
	"github.com/activedns/activedns/internal/engine"
	"github.com/activedns/activedns/internal/steering"
	"github.com/activedns/activedns/internal/storage"
	_ "github.com/activedns/activedns/plugin/clients" // a Corefile with this directive may use that one
	"github.com/activedns/activedns/plugin/internal/chain"
	"github.com/activedns/activedns/plugin/internal/edge"
	"github.com/activedns/activedns/plugin/internal/host"
	"github.com/activedns/activedns/plugin/internal/options"
	"github.com/activedns/activedns/plugin/internal/stock"
)

const directive = "activedns"

var log = clog.NewWithPlugin(directive)

func init() { coredns.Register(directive, setup) }

// deployment is what one Corefile asks for. All of its blocks share one engine.
type deployment struct {
	settings settings
	given    bool // whether a block has had options
	ours     map[int]*block
	blocks   []*steering.Block // all of the Corefile's, once it starts
}

type deploymentKey struct{}

// setup only parses: a reload may yet fail, and nothing would clean up after it.
func setup(c *caddy.Controller) error {
	s := defaults()
	s.Resolvers = nil
	given, err := options.Parse(c, &s, optionTable)
	if err != nil {
		return err
	}
	if err := s.complete(); err != nil {
		return c.Err(err.Error())
	}

	d, joined := c.Get(deploymentKey{}).(*deployment)
	if !joined {
		d = &deployment{settings: s, ours: map[int]*block{}}
		c.Set(deploymentKey{}, d)
	}
	if given && d.given && !reflect.DeepEqual(s, d.settings) {
		return c.Errf("all server blocks share one table, so the options of %s must be the same in each, or stand in only one", directive)
	}
	if given {
		d.settings, d.given = s, true
	}
	if dir := d.settings.Storage.Dir; dir != "" {
		host.SetStateDir(c, dir)
	}

	host.SetAuthorities(c, d.settings.CA)

	if d.settings.noFastLane {
		edge.TurnLaneOff(c)
	}

	b, list, classes := &block{config: dnsserver.GetConfig(c)}, edge.Guard(c), edge.Classes(c)
	b.Block = steering.Block{
		Index: c.ServerBlockIndex, Owner: b.owner, Screened: b.screened, Answered: countAnswer,
		Owns: func(addr netip.Addr) bool { return classes.Owns(list, addr) },
	}
	d.ours[b.Index] = b
	registered := joined
	b.config.AddPlugin(func(next coredns.Handler) coredns.Handler {
		// This runs after every setup, so the engine starts after the plugins that it asks.
		if !registered {
			registered = true
			d.register(c)
		}
		b.next = chain.Next(next)
		return chain.Handler{Directive: directive, Stage: b}
	})
	return nil
}

func (d *deployment) register(c *caddy.Controller) {
	d.settings.Storage.Dir = host.StateDir(c)
	c.Set(engine.StorageKey{}, storage.Offline{Config: d.settings.Storage, MaxNames: d.settings.Names.MaxNames})
	c.OnStartup(func() error {
		if err := d.findBlocks(c); err != nil {
			return coredns.Error(directive, err)
		}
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

// findBlocks learns the zones of every server block, since names that another
// serves must not go to public resolvers.
func (d *deployment) findBlocks(c *caddy.Controller) error {
	parsed, err := host.ServerBlocks(c)
	if err != nil {
		return err
	}
	for i, written := range parsed {
		block := &steering.Block{Index: i}
		if b := d.ours[i]; b != nil {
			block = &b.Block
		}
		block.Zones, block.View = undotted(stock.Zones(written.Keys)), stock.ViewName(written)
		d.blocks = append(d.blocks, block)
	}
	// A zone with a forwarder of its own is as private as one with a block of its own.
	for _, written := range parsed {
		if zones := stock.Forwarded(written); written.Tokens["recurse"] != nil || slices.Contains(zones, ".") {
			zones = slices.DeleteFunc(zones, func(zone string) bool { return dns.CountLabel(zone) <= 1 })
			d.blocks = append(d.blocks, &steering.Block{Index: len(d.blocks), Zones: undotted(zones)})
		}
	}
	d.settings.Policy.Except = withPrivate(d.settings.Policy.Except, host.Zones(c))
	d.settings.NAT64 = host.NAT64(c)
	return nil
}

// withPrivate adds the private zones of recurse to the exceptions, which hold for
// aliases too: a public resolver would follow one to the outside of such a zone.
func withPrivate(except map[string]bool, zones []campus.Zone) map[string]bool {
	all := map[string]bool{}
	maps.Copy(all, except)
	for _, z := range zones {
		if z.Private() {
			all[dnsname.Plain(z.Name)] = true
		}
	}
	return all
}

func undotted(zones []string) []string {
	for i, zone := range zones {
		zones[i] = strings.TrimSuffix(zone, ".")
	}
	return zones
}
