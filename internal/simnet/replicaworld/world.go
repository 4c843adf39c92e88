// Package replicaworld is the world of measure distance: CDNs that map by client
// subnet, and an RTT between any two hosts. A measurement sees it only as a resolver.
package replicaworld

import (
	"context"
	"maps"
	"net/netip"
	"strings"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/dnsclient"
	"github.com/activedns/activedns/internal/simnet"
	"github.com/activedns/activedns/internal/simnet/dice"
	"github.com/activedns/activedns/internal/simnet/geo"
	"github.com/activedns/activedns/internal/simnet/mapping"
)

const (
	mostDetour = 0.5
	// Each network adds its own milliseconds, in this range.
	leastAccess, mostAccess = 0.5, 8
	// Like PlanetLab, the testbed is mostly in one part of the world: a place
	// within testbedReach ms of the middle is testbedWeight times likelier than another.
	testbedReach, testbedWeight = 100, 6
)

// plan gives each place a /11, which holds the broadest scope.
var plan = geo.Plan{First: geo.Reserved, PerPlace: 1 << (24 - 11)}

// World never changes, so it is safe for concurrent use.
type World struct {
	seed     dice.Roll
	cdns     map[string]deployment
	replicas map[geo.Block]bool
}

type deployment struct {
	*mapping.CDN
	addrs int
}

// New returns the same world for the same seed.
func New(seed uint64) *World {
	w := &World{dice.Roll(seed), map[string]deployment{}, map[geo.Block]bool{}}
	for _, cdn := range CDNs() {
		w.cdns[dns.Fqdn(cdn.Name)] = deployment{mapping.Deploy(cdn.spec, plan, w.replicas, w.seed.About(cdn.Name)), cdn.addrs}
	}
	return w
}

// Testbed returns n hosts, spread as a research testbed is.
func (w *World) Testbed(n int) []netip.Addr {
	return w.hosts(n, w.seed.About("testbed"), testbedWeight)
}

// Strangers returns n hosts, spread evenly over the world's addresses.
func (w *World) Strangers(n int) []netip.Addr { return w.hosts(n, w.seed.About("strangers"), 1) }

// hosts gives each a /24 of its own.
func (w *World) hosts(n int, roll dice.Roll, nearWeight float64) []netip.Addr {
	weights := make([]float64, geo.Places)
	for at := range weights {
		weights[at] = 1
		if geo.Place(at).Away() <= testbedReach {
			weights[at] = nearWeight
		}
	}
	draw, taken, hosts := roll.Stream(), maps.Clone(w.replicas), make([]netip.Addr, n)
	for i := range hosts {
		hosts[i] = plan.Take(geo.Place(draw.Weighted(weights)), taken, draw).IPv4(1 + draw.IntN(geo.BlockSize))
	}
	return hosts
}

// RTT is the truth about two addresses of this world.
func (w *World) RTT(a, b netip.Addr) time.Duration {
	from, to := w.Place(a), w.Place(b)
	detour := mostDetour * w.seed.About("route").And(int(min(from, to))).And(int(max(from, to))).Fraction()
	return geo.RTT(from.To(to), detour, w.access(a)+w.access(b))
}

func (w *World) access(addr netip.Addr) float64 {
	return leastAccess + (mostAccess-leastAccess)*w.seed.About("access").And(int(geo.BlockOf(addr))).Fraction()
}

// Place is the truth about where an address of this world is.
func (*World) Place(addr netip.Addr) geo.Place {
	at, _ := plan.Place(geo.BlockOf(addr))
	return at
}

// Exchange answers at once, as a resolver that passes client subnets on.
func (w *World) Exchange(ctx context.Context, _ dnsclient.Server, query *dns.Msg) (*dns.Msg, error) {
	cdn, ok := w.cdns[strings.ToLower(query.Question[0].Name)]
	if !ok {
		return simnet.Reply(query, 0).SetRcode(query, dns.RcodeNameError), ctx.Err()
	}
	subnet := simnet.Subnet(query)
	client := geo.BlockOf(subnet.Addr())
	replicas, scope := cdn.Fallback(), 0
	if _, known := plan.Place(client); known {
		replicas, scope = cdn.Map(client)
	}
	var addrs []netip.Addr
	for _, replica := range replicas {
		for range cdn.addrs {
			addrs = append(addrs, replica.IPv4(1+len(addrs)))
		}
	}
	reply := simnet.Reply(query, time.Minute, addrs...)
	if subnet.IsValid() {
		simnet.SetSubnet(reply, subnet, scope)
	}
	return reply, ctx.Err()
}
