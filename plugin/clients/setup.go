// Package clients is the directive that says who may use the resolver, and how
// fast. It guards every block that has activedns or recurse, written or not.
package clients

import (
	"net"
	"net/netip"
	"slices"

	"github.com/coredns/caddy"
	"github.com/coredns/coredns/core/dnsserver"
	"github.com/coredns/coredns/plugin"

	"github.com/activedns/activedns/internal/environ"
	"github.com/activedns/activedns/plugin/internal/lane"
	"github.com/activedns/activedns/plugin/internal/networks"
	"github.com/activedns/activedns/plugin/internal/options"
)

const directive = "clients"

func init() { plugin.Register(directive, setup) }

type config struct {
	networks []netip.Prefix
	local    bool
	rate     int // zero means no limit
}

var optionTable = []options.Option[config]{
	{Syntax: "rate_limit QUERIES_A_SECOND", Min: 1, Max: 1, Set: func(cfg *config, args []string) (err error) {
		cfg.rate, err = options.Int(args[0], 0, 10_000_000)
		return err
	}},
}

func setup(c *caddy.Controller) error {
	var cfg config
	for c.Next() {
		for _, arg := range c.RemainingArgs() {
			if arg == "local" {
				cfg.local = true
				continue
			}
			prefix, err := options.Prefix(arg)
			if err != nil {
				return c.Errf("%s: %v", directive, err)
			}
			cfg.networks = append(cfg.networks, prefix)
		}
		if _, err := options.ParseBlock(c, directive, &cfg, optionTable); err != nil {
			return err
		}
	}
	cfg.local = cfg.local || len(cfg.networks) == 0
	install(c, cfg)
	return nil
}

// Guard makes sure that the server block being set up is guarded, by "clients
// local" if it has no clients line.
func Guard(c *caddy.Controller) {
	if networks.Of(c) == nil {
		install(c, config{local: true})
	}
}

// install puts the guard ahead of every other plugin, so that a stranger learns
// nothing from local data either.
func install(c *caddy.Controller, cfg config) {
	now := environ.Current().Now
	admitted := networks.New(cfg.networks, cfg.local, now, net.InterfaceAddrs)
	admitted.Attach(c)
	g := newGuard(admitted, cfg.rate, now)
	fast := lane.Install(c, g.lets)
	block := dnsserver.GetConfig(c)
	block.Plugin = slices.Insert(block.Plugin, 0, func(next plugin.Handler) plugin.Handler {
		return handler{guard: g, fast: fast, next: next}
	})
}
