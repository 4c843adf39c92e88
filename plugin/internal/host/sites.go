package host

import (
	"slices"

	"github.com/coredns/caddy"
	"github.com/coredns/coredns/core/dnsserver"
)

type (
	siteKey     string
	waysKey     int // of a server block
	steeringKey int // likewise
)

// AddSite notes the groups that a site is for. With none it is for all the rest.
func AddSite(c *caddy.Controller, name string, groups []string) { c.Set(siteKey(name), groups) }

// GroupsOfSite returns what AddSite was given.
func GroupsOfSite(c *caddy.Controller, name string) (groups []string, known bool) {
	groups, known = c.Get(siteKey(name)).([]string)
	return groups, known
}

// AddWayOut notes the groups of one recurse directive in the block being set up.
func AddWayOut(c *caddy.Controller, groups []string) {
	ways, _ := c.Get(waysKey(c.ServerBlockIndex)).([][]string)
	c.Set(waysKey(c.ServerBlockIndex), append(ways, groups))
}

// WayOut returns a number that is the same for the groups of a block that share a recursor.
func WayOut(c *caddy.Controller, block int, group string) int {
	ways, _ := c.Get(waysKey(block)).([][]string)
	return slices.IndexFunc(ways, func(groups []string) bool { return slices.Contains(groups, group) })
}

// SetSteering notes that the plugin just added to a block is the steering stage.
func SetSteering(c *caddy.Controller) {
	c.Set(steeringKey(c.ServerBlockIndex), len(dnsserver.GetConfig(c).Plugin))
}

// Steering returns the place in its block's plugins of the first after that stage, or zero.
func Steering(c *caddy.Controller) int {
	place, _ := c.Get(steeringKey(c.ServerBlockIndex)).(int)
	return place
}
