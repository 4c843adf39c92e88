// Package clients is the directive that says who may use the resolver, in which
// group, and how fast. It guards every block that has activedns or recurse, written
// or not.
package clients

import (
	"fmt"
	"strings"

	"github.com/coredns/caddy"
	"github.com/coredns/coredns/plugin"

	"github.com/activedns/activedns/internal/groups"
	"github.com/activedns/activedns/internal/subnet"
	"github.com/activedns/activedns/plugin/internal/edge"
	"github.com/activedns/activedns/plugin/internal/options"
)

func init() { plugin.Register(edge.Directive, setup) }

var optionTable = []options.Option[groups.Line]{
	{Syntax: "group NAME", Min: 1, Max: 1, Set: func(line *groups.Line, args []string) error {
		line.Group = args[0]
		return options.Label(line.Group)
	}},
	{Syntax: "rate_limit QUERIES_A_SECOND", Min: 1, Max: 1, Set: func(line *groups.Line, args []string) error {
		rate, err := options.Int(args[0], 0, 10_000_000)
		line.Rate = &rate
		return err
	}},
}

func setup(c *caddy.Controller) error {
	list := edge.Guard(c)
	for c.Next() {
		at := c.Dispenser // which names the line in an error
		networks, err := options.Each(c.RemainingArgs(), parseNetwork)
		if err != nil {
			return at.Errf("%s: %v", edge.Directive, err)
		}
		line := groups.Line{Networks: networks}
		if _, err := options.ParseBlock(c, edge.Directive, &line, optionTable); err != nil {
			return err
		}
		if err := list.Add(line); err != nil {
			return at.Errf("%s: %v", edge.Directive, err)
		}
	}
	return nil
}

func parseNetwork(arg string) (n groups.Network, err error) {
	arg, n.Refused = strings.CutPrefix(arg, "!")
	switch arg {
	case "":
		return n, fmt.Errorf("write %q with no space before its network, as in !192.0.2.0/24", "!")
	case "local":
		return n, nil
	}
	n.Prefix, err = subnet.Parse(arg)
	return n, err
}

// Guard makes sure that the server block being set up is guarded, by "clients
// local" if it has no clients line.
func Guard(c *caddy.Controller) { edge.Guard(c) }
