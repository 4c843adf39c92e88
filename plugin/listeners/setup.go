// Package listeners is the directives for the program's own listeners: proxy_protocol,
// which names the load balancers in front of them, and ddr.
package listeners

import (
	"fmt"

	"github.com/coredns/caddy"
	"github.com/coredns/coredns/plugin"

	"github.com/activedns/activedns/internal/subnet"
	"github.com/activedns/activedns/plugin/internal/edge"
	"github.com/activedns/activedns/plugin/internal/options"
)

func init() {
	plugin.Register("proxy_protocol", setupProxies)
	plugin.Register("ddr", setupDDR)
}

func setupProxies(c *caddy.Controller) error {
	for c.Next() {
		networks, err := options.Each(c.RemainingArgs(), subnet.Parse)
		if err == nil && len(networks) == 0 {
			err = fmt.Errorf("write it as %q, with the addresses of your load balancers", "proxy_protocol CIDR...")
		}
		for _, network := range networks {
			if network.Bits() == 0 {
				err = fmt.Errorf("with %s anyone could pose as any client; name your load balancers", network)
			}
		}
		if err != nil {
			return c.Errf("proxy_protocol: %v", err)
		}
		edge.TrustProxies(c, networks)
	}
	return nil
}

func setupDDR(c *caddy.Controller) (err error) {
	c.Next()
	args := c.RemainingArgs()
	if len(args) != 1 || args[0] == "." || c.Next() {
		return c.Errf("write it once, as %q", "ddr on|off|NAME")
	}
	d := edge.DDR{Off: args[0] == "off"}
	if !d.Off && args[0] != "on" {
		d.Name, err = options.Name(args[0])
	}
	if err != nil {
		return c.Errf("ddr: %v", err)
	}
	edge.SetDDR(c, d)
	return nil
}
