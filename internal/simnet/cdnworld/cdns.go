package cdnworld

import (
	"fmt"
	"net/netip"
	"time"
)

// cdn is one CDN. A place is given by its RTT from the campus.
type cdn struct {
	name    string
	domains []string // a site's chain passes through each
	sites   int
	ttl     uint32
	nearest time.Duration // the RTT of its best edge for the campus
	// spacing is the distance between its points of presence. Whoever seems to be
	// further away than that is given another. Zero means anycast.
	spacing  time.Duration
	subnets  bool // whether it heeds client subnets
	noIPv6   bool
	penalty  time.Duration // of its IPv6 paths
	referral bool          // whether its edges' zone answers no query for NS
}

var cdns = []cdn{
	{name: "Dense", domains: []string{"sim-densekey.net", "sim-dense.net"}, sites: 40, ttl: 20, nearest: 3 * ms, spacing: 4 * ms, subnets: true, referral: true},
	{name: "sim-anycast.net", domains: []string{"sim-anycast.net"}, sites: 24, ttl: 300, nearest: 9 * ms},
	{name: "sim-regional.net", domains: []string{"sim-regional.net"}, sites: 16, ttl: 3600, nearest: 14 * ms, spacing: 40 * ms, subnets: true, penalty: 12 * ms},
	{name: "sim-legacy.net", domains: []string{"sim-legacy.net"}, sites: 12, ttl: 30, nearest: 6 * ms, spacing: 10 * ms, noIPv6: true},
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

// site is a name that exists. One that is on no CDN has a cdn with no name.
type site struct {
	number  int
	cdn     cdn
	chain   []string
	detour  time.Duration // not every edge of a CDN carries every site
	noIPv6  bool
	popular bool // other clients keep it in every cache
}

// Sites with a fault.
const (
	// Filtered is given as 0.0.0.0 by the resolver "remote".
	Filtered = "www.sim-site7.com"
	// Broken has a dead IPv4 edge for whoever is mapped far away.
	Broken = "www.sim-site9.com"
)

func (w *World) populate() {
	add := func(c cdn, name string, aliases ...string) {
		s := &site{
			number: len(w.names), cdn: c, chain: append([]string{name}, aliases...),
			detour: time.Duration(w.dice.ExpFloat64() * float64(1500*time.Microsecond)),
			noIPv6: c.noIPv6 || w.dice.IntN(5) == 0, popular: w.dice.IntN(3) == 0,
		}
		for _, name := range s.chain {
			w.sites[name] = s
		}
		w.names = append(w.names, name)
	}
	for _, c := range cdns {
		for range c.sites {
			n := len(w.names)
			var aliases []string
			for _, domain := range c.domains {
				aliases = append(aliases, fmt.Sprintf("e%d.edge.%s", n, domain))
			}
			add(c, fmt.Sprintf("www.sim-site%d.com", n), aliases...)
		}
	}
	origin := cdn{ttl: 600, nearest: 80 * ms}
	for n := range 10 {
		add(origin, fmt.Sprintf("sim-plain%d.org", n))
		add(origin, fmt.Sprintf("www.sim-alias%d.org", n), fmt.Sprintf("web.sim-alias%d.org", n))
		add(origin, fmt.Sprintf("www.sim-moved%d.org", n), fmt.Sprintf("www.sim-newname%d.org", n))
		w.names = append(w.names, fmt.Sprintf("www.sim-gone%d.org", n))
	}
	w.dice.Shuffle(len(w.names), func(i, j int) { w.names[i], w.names[j] = w.names[j], w.names[i] })
}

// mapped returns the edge that a site's CDN gives to a resolver, or to the
// campus itself if that is nil.
func (s *site) mapped(r *Resolver, ipv6 bool) (netip.Addr, edge) {
	var away time.Duration
	if r != nil && s.cdn.spacing > 0 && (!r.subnets || !s.cdn.subnets) {
		away = r.egress.Truncate(s.cdn.spacing)
	}
	e := edge{rtt: s.cdn.nearest + s.detour + away}
	if ipv6 {
		e.rtt += s.cdn.penalty
		return netip.AddrFrom16([16]byte{0x20, 1, 0, 2, 14: byte(away / ms), 15: byte(s.number)}), e
	}
	e.dead = s.chain[0] == Broken && away > 30*ms
	return netip.AddrFrom4([4]byte{198, 19, byte(away / ms), byte(s.number)}), e
}
