package plugin

import (
	"cmp"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"

	"github.com/coredns/caddy"
	"github.com/coredns/caddy/caddyfile"
	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/admin"
	"github.com/activedns/activedns/internal/campus"
	"github.com/activedns/activedns/internal/dnsname"
	"github.com/activedns/activedns/internal/steering"
	"github.com/activedns/activedns/plugin/internal/host"
	"github.com/activedns/activedns/plugin/internal/stock"
)

// maxSites keeps a report, and the series of a scrape, to a size that can be used.
const maxSites = 256

// deployment is what one Corefile asks for.
type deployment struct {
	sites    []*siteOptions // in the order written
	ours     map[int]*block
	stateDir string
}

// siteOptions is one site of a Corefile, which all of its blocks share.
type siteOptions struct {
	settings
	given  bool              // whether a block has had options for it
	blocks []*steering.Block // for all of the Corefile's, once it starts
	slot   *slot             // likewise
}

func (s *settings) name() string { return s.Storage.Site }

// add knows a site by its groups.
func (d *deployment) add(s settings, given bool) error {
	i := slices.IndexFunc(d.sites, func(other *siteOptions) bool { return slices.Equal(other.groups, s.groups) })
	switch {
	case i >= 0 && given && d.sites[i].given && !reflect.DeepEqual(s, d.sites[i].settings):
		return fmt.Errorf("all server blocks share one table for the same groups, so the options of %s must be the same in each, or stand in only one", directive)
	case i >= 0 && !given:
		return nil
	case i < 0 && len(d.sites) == maxSites:
		return fmt.Errorf("there are more than %d sites", maxSites)
	case i < 0:
		i, d.sites = len(d.sites), append(d.sites, nil)
	}
	d.sites[i] = &siteOptions{settings: s, given: given}
	for _, other := range slices.Concat(d.sites[:i], d.sites[i+1:]) {
		if err := s.clash(&other.settings); err != nil {
			return err
		}
	}
	return nil
}

func (s *settings) clash(other *settings) error {
	switch shared := slices.IndexFunc(s.groups, func(group string) bool { return slices.Contains(other.groups, group) }); {
	case shared >= 0:
		return fmt.Errorf("the group %s is at the site %s already", s.groups[shared], other.name())
	case strings.EqualFold(s.name(), other.name()):
		return fmt.Errorf("another %s has the site %s; give each its own, or name all of that site's groups in one", directive, s.name())
	case s.admin != "" && other.admin != "" && s.admin != other.admin:
		return fmt.Errorf("admin holds for all sites, and is %s already", other.admin)
	}
	return nil
}

// admin is empty if it is off.
func (d *deployment) admin() string {
	addr := admin.DefaultAddr
	for _, s := range d.sites {
		addr = cmp.Or(s.admin, addr)
	}
	if addr == "off" {
		return ""
	}
	return addr
}

// siteOf returns nil for a group that is not steered in a block.
func (d *deployment) siteOf(b *block, group string) (rest *siteOptions) {
	for _, s := range d.sites {
		if slices.Contains(s.groups, group) {
			return s
		}
		if s.groups == nil && b.hasRest {
			rest = s
		}
	}
	return rest
}

// connect shows each site the zones of every server block, since names that another
// serves must not go to public resolvers.
func (d *deployment) connect(c *caddy.Controller, parsed []caddyfile.ServerBlock) {
	slowest := slices.MinFunc(d.sites, func(a, b *siteOptions) int { return cmp.Compare(a.ResolverRate, b.ResolverRate) }).ResolverRate
	for _, s := range d.sites {
		s.slot = running.slotOf(s.name())
		for i, written := range parsed {
			d.addBlock(c, s, i, written)
		}
		// A zone with a forwarder of its own is as private as one with a block of its own.
		for _, written := range parsed {
			if zones := stock.Forwarded(written); written.Tokens["recurse"] != nil || slices.Contains(zones, ".") {
				s.add(&steering.Block{Zones: undotted(slices.DeleteFunc(zones, func(zone string) bool { return dns.CountLabel(zone) <= 1 }))})
			}
		}
		s.Policy.Except, s.NAT64, s.ResolverRate = withPrivate(s.Policy.Except, host.Zones(c)), host.NAT64(c), slowest
	}
}

func (s *siteOptions) add(b *steering.Block) {
	b.Index, s.blocks = len(s.blocks), append(s.blocks, b)
}

// addBlock keeps the groups of different recursors apart, as if they had views. Each
// has an owner's answer of its own.
func (d *deployment) addBlock(c *caddy.Controller, s *siteOptions, index int, written caddyfile.ServerBlock) {
	zones, view, b := undotted(stock.Zones(written.Keys)), stock.ViewName(written), d.ours[index]
	if b == nil {
		s.add(&steering.Block{Zones: zones, View: view})
		return
	}
	byWay := map[int]*route{}
	for _, group := range b.groups {
		if d.siteOf(b, group) != s {
			continue
		}
		way := host.WayOut(c, index, group)
		if byWay[way] == nil {
			byWay[way] = b.newRoute(s.slot, group, zones, view)
			s.add(&byWay[way].Block)
		}
		b.setRoute(group, byWay[way])
	}
	if len(byWay) == 0 {
		s.add(&steering.Block{Zones: zones, View: view, Owns: b.owns})
	}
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
