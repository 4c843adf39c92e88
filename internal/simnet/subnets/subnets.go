// Package subnets is the world of discovery by client subnet: every prefix has a
// place, and each CDN has its own partly wrong map of them. It exists in memory only.
package subnets

import (
	"context"
	"fmt"
	"net/netip"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/dnsclient"
	"github.com/activedns/activedns/internal/simnet"
	"github.com/activedns/activedns/internal/simnet/dice"
	"github.com/activedns/activedns/internal/simnet/geo"
	"github.com/activedns/activedns/internal/simnet/mapping"
)

const (
	// Of every ten sites, six are on CDNs, three have one host, and one is anycast.
	onCDNs, hosted = 6, 3
	// passingResolvers pass on the campus's subnet, to CDNs that take one.
	passingResolvers = 4
	// misplacedShare of networks are in a random place on a CDN's map. The campus
	// and the resolvers have the same odds as any other.
	misplacedShare = 0.3

	edgesPerPoP = 4
	mostDetour  = 0.5
	anycastRTT  = 2 * time.Millisecond
	ttl         = time.Minute
	// crowding brings twenty places within 10 ms of the campus.
	crowding = 7
)

// plan gives a place one /21 and one /45: a block for each CDN, one for a hosting
// firm and one for anycast.
var plan = geo.Plan{First: geo.Benchmarks + 8, PerPlace: 8}

// cdns holds the number of each CDN's sites and the length of its scopes. Two of
// them map whole places.
var cdns = []struct{ sites, scope int }{{38, 24}, {30, 24}, {26, 21}, {22, 24}, {18, 24}, {14, 21}}

// Options describes a world.
type Options struct {
	Seed  uint64
	Sites int
	// Sparse leaves the distances as they are, with two places within 10 ms of
	// the campus. Otherwise all shrink, so that there are twenty.
	Sparse bool
	// Deaf makes the CDNs map by the sender of a query alone. Half of them then
	// echo a subnet with scope 0, and half leave it out.
	Deaf bool
}

// World is a simnet.World whose name servers know where subnets are.
type World struct {
	*simnet.World
	options Options
	sites   map[string]site // by their CNAME targets
}

type site struct {
	number, cdnNumber int
	cdn               *mapping.CDN
}

// New builds a world. Its clock is the system's, and its calls take no time.
func New(options Options) *World {
	w := &World{simnet.New(simnet.Options{Seed: options.Seed}), options, map[string]site{}}
	seed, taken := dice.Roll(options.Seed), map[geo.Block]bool{}
	draw := seed.Stream()
	var deployed []*mapping.CDN
	for i, c := range cdns {
		spec := mapping.Spec{Sites: c.sites, Blocks: 1, Picks: 1, Broadest: c.scope, Narrowest: c.scope, Lost: misplacedShare}
		deployed = append(deployed, mapping.Deploy(spec, plan, taken, seed.And(i)))
		for _, pop := range deployed[i].Replicas {
			w.addHosts(pop, edgesPerPoP, w.route(pop, draw))
		}
	}
	var hosting [geo.Places]geo.Block
	for at := range hosting {
		hosting[at] = plan.Take(geo.Place(at), taken, draw)
		w.addHosts(hosting[at], 1, w.route(hosting[at], draw))
	}
	// The anycast block is near the campus, but the CDNs know it where it is registered.
	anycast := plan.Take(geo.Place(draw.IntN(geo.Places)), taken, draw)
	w.addHosts(anycast, 1, anycastRTT)

	egresses := w.drawEgresses(draw)
	for n, name := range simnet.SampleNames(options.Sites) {
		switch kind := n % 10; {
		case kind < onCDNs:
			i := draw.IntN(len(deployed))
			w.distribute(name, site{n, i, deployed[i]}, egresses)
		case kind < onCDNs+hosted:
			w.Publish(simnet.Site{Name: name, Addrs: addrs(hosting[draw.IntN(geo.Places)], 0)})
		default:
			w.Publish(simnet.Site{Name: name, Addrs: addrs(anycast, 0)})
		}
	}
	return w
}

// addrs returns both addresses of the nth host of a block.
func addrs(b geo.Block, n int) []netip.Addr { return []netip.Addr{b.IPv4(1 + n), b.IPv6(1 + n)} }

// route draws the RTT of one network.
func (w *World) route(to geo.Block, draw dice.Stream) time.Duration {
	at, _ := plan.Place(to)
	rtt := geo.RTT(at.Away(), draw.Between(0, mostDetour), 0)
	if w.options.Sparse {
		return rtt
	}
	return rtt / crowding
}

func (w *World) addHosts(b geo.Block, count int, rtt time.Duration) {
	for n := range count {
		for _, addr := range addrs(b, n) {
			w.AddHost(simnet.Host{Addr: addr, RTT: rtt, Jitter: rtt / 10})
		}
	}
}

// drawEgresses returns the block that CDNs see for each public resolver.
func (w *World) drawEgresses(draw dice.Stream) []geo.Block {
	egresses := make([]geo.Block, len(w.Resolvers()))
	for i := range egresses {
		egresses[i] = plan.Block(simnet.ResolverPlace(i), draw.IntN(plan.PerPlace))
		if i < passingResolvers && !w.options.Deaf {
			egresses[i] = geo.Benchmarks
		}
	}
	return egresses
}

func (w *World) distribute(name string, s site, egresses []geo.Block) {
	target := fmt.Sprintf("e%d.sim-cdn%d.net", s.number, s.cdnNumber)
	w.sites[target+"."] = s
	edges, _ := s.answer(geo.Benchmarks)
	w.Publish(simnet.Site{Name: name, Target: target, Addrs: edges, TTL: ttl})
	for i, egress := range egresses {
		edges, _ = s.answer(egress)
		w.Tell(name, simnet.Answer{Target: target, Addrs: edges, TTL: ttl}, i)
	}
	for _, pop := range s.cdn.Replicas {
		for n := range edgesPerPoP {
			for _, edge := range addrs(pop, n) {
				w.Serve(edge, name)
			}
		}
	}
}

// answer returns two edges in each family.
func (s site) answer(client geo.Block) (edges []netip.Addr, scope int) {
	pops, scope := s.cdn.Map(client)
	return append(addrs(pops[0], s.number%edgesPerPoP), addrs(pops[0], (s.number+1)%edgesPerPoP)...), scope
}

// Exchange is that of simnet, but for an authority's answer to a query with a subnet.
func (w *World) Exchange(ctx context.Context, server dnsclient.Server, query *dns.Msg) (*dns.Msg, error) {
	reply, err := w.World.Exchange(ctx, server, query)
	subnet := simnet.Subnet(query)
	if err != nil || !reply.Authoritative || !subnet.IsValid() {
		return reply, err
	}
	s, onCDN := w.sites[dns.CanonicalName(query.Question[0].Name)]
	switch {
	case !onCDN || w.options.Deaf && s.cdnNumber%2 == 1:
		reply.IsEdns0().Option = nil
	case w.options.Deaf || len(reply.Answer) == 0:
		simnet.SetSubnet(reply, subnet, 0)
	default:
		edges, scope := s.answer(geo.BlockOf(subnet.Addr()))
		if subnet.Addr().Is6() {
			scope += 48 - 24 // a block's two lengths
		}
		reply.Answer = simnet.Reply(query, ttl, edges...).Answer
		simnet.SetSubnet(reply, subnet, scope)
	}
	return reply, nil
}

// Best returns the RTT of the nearest host that serves a name.
func (w *World) Best(name string, family simnet.Family) time.Duration {
	owner := w.Owner(name, family)
	best := w.MeanRTT(owner.Addrs)
	if s, onCDN := w.sites[owner.Target+"."]; onCDN {
		for _, pop := range s.cdn.Replicas {
			best = min(best, w.RTT(addrs(pop, 0)[family]))
		}
	}
	return best
}
