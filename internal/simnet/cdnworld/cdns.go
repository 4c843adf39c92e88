package cdnworld

import (
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/activedns/activedns/internal/simnet"
	"github.com/activedns/activedns/internal/simnet/dice"
	"github.com/activedns/activedns/internal/simnet/geo"
)

const aliasTTL = 6 * time.Hour

type cdn struct {
	name    string
	domains []string // a site's chain passes through each
	sites   int
	ttl     time.Duration
	pops    []geo.Place // the campus gets the first; one alone means anycast
	subnets bool        // whether it heeds client subnets
	noIPv6  bool
	penalty time.Duration // of its IPv6 paths
}

var cdns = []cdn{
	{name: "Dense", domains: []string{"sim-densekey.net", "sim-dense.net"}, sites: 40, ttl: 20 * time.Second, pops: []geo.Place{0, 2, 4, 5, 8}, subnets: true},
	{name: "sim-anycast.net", domains: []string{"sim-anycast.net"}, sites: 24, ttl: 5 * time.Minute, pops: []geo.Place{1}},
	{name: "sim-regional.net", domains: []string{"sim-regional.net"}, sites: 16, ttl: time.Hour, pops: []geo.Place{3, 8}, subnets: true, penalty: 12 * ms},
	{name: "sim-legacy.net", domains: []string{"sim-legacy.net"}, sites: 12, ttl: 30 * time.Second, pops: []geo.Place{0, 2, 5, 8}, noIPv6: true},
}

// Suffixes returns the domains of the one CDN that has several. The others are
// called by their domain.
func Suffixes() map[string]string {
	suffixes := map[string]string{}
	for _, domain := range cdns[0].domains {
		suffixes[domain] = cdns[0].name
	}
	return suffixes
}

func (c cdn) popFor(r *Resolver) geo.Place {
	if c.subnets && r.habits.Subnet {
		return c.pops[0]
	}
	return geo.ByDistance(simnet.ResolverPlace(r.number), c.pops, func(p geo.Place) geo.Place { return p })[0]
}

// site is a name that exists. One that is on no CDN has a cdn with no name.
type site struct {
	name   string
	cdn    cdn
	access float64 // in milliseconds: not every edge of a CDN carries every site
	noIPv6 bool
}

// Sites with a fault.
const (
	// Filtered is given as 0.0.0.0 by the resolver "remote".
	Filtered = "www.sim-site7.com"
	// Broken has a dead IPv4 edge for whoever is mapped far away.
	Broken = "www.sim-site9.com"
)

func (w *World) populate(draw dice.Stream) {
	w.world.Delegate("edge.sim-dense.net")
	for _, c := range cdns {
		for range c.sites {
			chain := []string{fmt.Sprintf("www.sim-site%d.com", len(w.names))}
			for _, domain := range c.domains {
				chain = append(chain, fmt.Sprintf("e%d.edge.%s", len(w.names), domain))
			}
			w.addSite(draw, c, chain...)
		}
	}
	origin := cdn{ttl: 10 * time.Minute, pops: []geo.Place{10}}
	for n := range 10 {
		w.addSite(draw, origin, fmt.Sprintf("sim-plain%d.org", n))
		w.addSite(draw, origin, fmt.Sprintf("www.sim-alias%d.org", n), fmt.Sprintf("web.sim-alias%d.org", n))
		w.addSite(draw, origin, fmt.Sprintf("www.sim-moved%d.org", n), fmt.Sprintf("www.sim-newname%d.org", n))
		w.names = append(w.names, fmt.Sprintf("www.sim-gone%d.org", n))
	}
	draw.Shuffle(len(w.names), func(i, j int) { w.names[i], w.names[j] = w.names[j], w.names[i] })
}

// addSite publishes a chain of aliases. A measurement asks for the first that is
// the CDN's, so that is where each resolver is told its own edges.
func (w *World) addSite(draw dice.Stream, c cdn, chain ...string) {
	s := &site{name: chain[0], cdn: c, access: 1.5 * draw.ExpFloat64(), noIPv6: c.noIPv6 || draw.IntN(5) == 0}
	asked, last, popular := chain[min(1, len(chain)-1)], chain[len(chain)-1], draw.IntN(3) == 0
	w.names, w.sites[s.name], w.sites[asked] = append(w.names, s.name), s, s
	edges := map[geo.Place][]netip.Addr{}
	for _, pop := range c.pops {
		edges[pop] = w.addEdges(s, pop)
	}
	w.world.Publish(simnet.Site{Name: last, Addrs: edges[c.pops[0]], TTL: c.ttl, Popular: popular})
	for i, target := range slices.Backward(chain[1:]) {
		w.world.Publish(simnet.Site{Name: chain[i], Target: target, TTL: aliasTTL, Popular: popular})
	}
	for _, r := range w.resolvers {
		answer := simnet.Answer{Addrs: slices.Clone(edges[c.popFor(r)]), TTL: max(c.ttl, r.leastTTL)}
		if asked != last {
			answer.Target = last
		}
		if s.name == Filtered && r.Label == "remote" {
			answer.Addrs[0] = netip.IPv4Unspecified()
		}
		w.world.Tell(asked, answer, r.number)
	}
}

func (w *World) addEdges(s *site, pop geo.Place) []netip.Addr {
	add := func(family simnet.Family, down bool) netip.Addr {
		rtt := s.rtt(pop, family == simnet.IPv6)
		return w.world.AddHost(simnet.Host{Family: family, RTT: rtt, Jitter: jitter(rtt), Loss: loss, Down: down})
	}
	edges := []netip.Addr{add(simnet.IPv4, s.name == Broken && pop.RTT() > 30*ms)}
	if !s.noIPv6 {
		edges = append(edges, add(simnet.IPv6, false))
	}
	return edges
}

func (s *site) rtt(pop geo.Place, ipv6 bool) time.Duration {
	rtt := geo.RTT(pop.Away(), 0, s.access)
	if ipv6 {
		rtt += s.cdn.penalty
	}
	return rtt
}
