// Package subnets is a simulated internet in which every prefix has a place, and
// each CDN has its own partly wrong map of them. It exists in memory only.
package subnets

import (
	"context"
	"fmt"
	"math/cmplx"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/dnsclient"
	"github.com/activedns/activedns/internal/simnet"
)

const (
	// Of every ten sites, six are on CDNs, three have one host, and one is anycast.
	onCDNs, hosted = 6, 3
	// passingResolvers pass on the campus's subnet, to CDNs that take one.
	passingResolvers = 4
	anycastRTT       = 2 * time.Millisecond
)

// anycastBlock is near the campus, and anywhere on the CDNs' maps.
var anycastBlock = blockIn(cities/2, anycastSlot)

// Options describes a world.
type Options struct {
	Seed  uint64
	Sites int
	// Sparse puts two cities within 10 ms of the campus, in place of twenty.
	Sparse bool
	// Deaf makes the CDNs map by the sender of a query alone. Half of them then
	// echo a subnet with scope 0, and half leave it out.
	Deaf bool
}

// World is a simnet.World whose name servers know the geography.
type World struct {
	*simnet.World
	deaf     bool
	cities   [cities]city
	firstHub int
	sites    map[string]site // by their CNAME targets
}

type site struct {
	n   int
	cdn *cdn
}

// New builds a world. Its clock is the system's, and its calls take no time.
func New(options Options) *World {
	random := rand.New(rand.NewPCG(options.Seed, 7871))
	w := &World{
		World: simnet.New(simnet.Options{Seed: options.Seed}), deaf: options.Deaf,
		cities: drawCities(options.Sparse, random), firstHub: random.IntN(hubEvery), sites: map[string]site{},
	}
	var cdns []*cdn
	for slot := range reaches {
		cdns = append(cdns, w.addCDN(slot, random))
	}
	for i, at := range w.cities {
		w.addHosts(blockIn(i, hostingSlot), 1, route(at, random))
	}
	w.addHosts(anycastBlock, 1, anycastRTT)
	egresses := w.drawEgresses(random)

	for n, name := range simnet.SampleNames(options.Sites) {
		switch kind := n % 10; {
		case kind < onCDNs:
			w.distribute(name, site{n, cdns[random.IntN(len(cdns))]}, egresses)
		case kind < onCDNs+hosted:
			w.Publish(simnet.Site{Name: name, Addrs: blockIn(random.IntN(cities), hostingSlot).addrs(1)})
		default:
			w.Publish(simnet.Site{Name: name, Addrs: anycastBlock.addrs(1)})
		}
	}
	return w
}

func (w *World) addHosts(b block, n int, rtt time.Duration) {
	for host := range n {
		for _, addr := range b.addrs(1 + host) {
			w.AddHost(simnet.Host{Addr: addr, RTT: rtt, Jitter: rtt / 10})
		}
	}
}

// drawEgresses returns the block that CDNs see for each public resolver. It is in a
// hub, and often a near one, since most are anycast.
func (w *World) drawEgresses(random *rand.Rand) []block {
	egresses := make([]block, len(w.Resolvers()))
	for i := range egresses {
		hub, distance := w.firstHub, mostlyNear(random.Float64())
		for hub+hubEvery < cities && cmplx.Abs(w.cities[hub+hubEvery]) <= distance {
			hub += hubEvery
		}
		egresses[i] = blockIn(hub, random.IntN(hostingSlot+1))
		if i < passingResolvers && !w.deaf {
			egresses[i] = campusBlock
		}
	}
	return egresses
}

func (w *World) distribute(name string, s site, egresses []block) {
	target := fmt.Sprintf("e%d.sim-cdn%d.net", s.n, s.cdn.slot)
	w.sites[target+"."] = s
	w.Publish(simnet.Site{Name: name, Target: target, Addrs: s.cdn.answer(s.n, campusBlock)})
	for i, egress := range egresses {
		w.Tell(name, simnet.Answer{Target: target, Addrs: s.cdn.answer(s.n, egress)}, i)
	}
	for _, edge := range s.cdn.edges() {
		w.Serve(edge, name)
	}
}

// Exchange is that of simnet, but for an authority's answer to a query with a subnet.
func (w *World) Exchange(ctx context.Context, server dnsclient.Server, query *dns.Msg) (*dns.Msg, error) {
	reply, err := w.World.Exchange(ctx, server, query)
	if err != nil || !reply.Authoritative || reply.IsEdns0() == nil || len(reply.IsEdns0().Option) == 0 {
		return reply, err
	}
	question, opt := query.Question[0], reply.IsEdns0()
	echo := opt.Option[0].(*dns.EDNS0_SUBNET)
	s, onCDN := w.sites[dns.CanonicalName(question.Name)]
	switch {
	case !onCDN || w.deaf && s.cdn.slot%2 == 1:
		opt.Option = nil
	case w.deaf || len(reply.Answer) == 0:
		echo.SourceScope = 0
	default:
		client, _ := netip.AddrFromSlice(echo.Address)
		echo.SourceScope = s.cdn.scope(client.Unmap())
		addrs := slices.DeleteFunc(s.cdn.answer(s.n, blockOf(client.Unmap())), func(addr netip.Addr) bool {
			return familyOf(addr).Type() != question.Qtype
		})
		for i, rr := range reply.Answer {
			switch rr := rr.(type) {
			case *dns.A:
				rr.A = addrs[i].AsSlice()
			case *dns.AAAA:
				rr.AAAA = addrs[i].AsSlice()
			}
		}
	}
	return reply, nil
}

// Best returns the RTT of the nearest host that serves a name.
func (w *World) Best(name string, family simnet.Family) time.Duration {
	owner := w.Owner(name, family)
	best := w.MeanRTT(owner.Addrs)
	if s, onCDN := w.sites[owner.Target+"."]; onCDN {
		for _, edge := range s.cdn.edges() {
			if familyOf(edge) == family {
				best = min(best, w.RTT(edge))
			}
		}
	}
	return best
}
