package host

import (
	"github.com/coredns/caddy"

	"github.com/activedns/activedns/internal/campus"
)

type (
	zonesKey       struct{}
	authoritiesKey struct{}
)

// AddZones notes those of one recurse directive.
func AddZones(c *caddy.Controller, zones []campus.Zone) {
	c.Set(zonesKey{}, append(Zones(c), zones...))
}

// Zones returns those of every recurse directive that has been set up.
func Zones(c *caddy.Controller) []campus.Zone {
	zones, _ := c.Get(zonesKey{}).([]campus.Zone)
	return zones
}

// SetAuthorities gives the directives that are set up later some to trust, in PEM form.
func SetAuthorities(c *caddy.Controller, pem string) { c.Set(authoritiesKey{}, pem) }

// Authorities returns what SetAuthorities was last given.
func Authorities(c *caddy.Controller) string {
	pem, _ := c.Get(authoritiesKey{}).(string)
	return pem
}
