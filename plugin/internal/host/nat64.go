package host

import (
	"net/netip"

	"github.com/coredns/caddy"
)

type nat64Key struct{}

// AddNAT64 tells the other directives of a prefix under which a recursor makes up addresses.
func AddNAT64(c *caddy.Controller, prefix netip.Prefix) {
	if prefix.IsValid() {
		c.Set(nat64Key{}, append(NAT64(c), prefix))
	}
}

// NAT64 returns those of the Corefile that is starting.
func NAT64(c *caddy.Controller) []netip.Prefix {
	prefixes, _ := c.Get(nat64Key{}).([]netip.Prefix)
	return prefixes
}
