// Package replicaworld simulates CDNs that map by client subnet, on a globe
// where any two hosts have an RTT. A measurement sees it only as a resolver.
package replicaworld

import (
	"context"
	"maps"
	"math/rand/v2"
	"net/netip"
	"strings"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/dnsclient"
)

// World never changes, so it is safe for concurrent use.
type World struct {
	seed     uint64
	cdns     map[string]*deployment
	replicas map[block]bool
}

// New returns the same world for the same seed.
func New(seed uint64) *World {
	w := &World{seed: seed, cdns: map[string]*deployment{}, replicas: map[block]bool{}}
	for number, cdn := range CDNs() {
		w.cdns[dns.Fqdn(cdn.Name)] = new(w.deploy(number, cdn, w.replicas))
	}
	return w
}

// What a roll of the dice decides.
const (
	forRoute = iota
	forAccess
	forSites
	forScope
	forMapping
	forTestbed
	forStrangers
)

// dice depends on the seed and its arguments alone, and not on what was asked before.
func (w *World) dice(purpose, a, b int) *rand.Rand {
	mixed := rand.NewPCG(w.seed, uint64(purpose)<<56|uint64(a)<<28|uint64(b))
	return rand.New(rand.NewPCG(mixed.Uint64(), mixed.Uint64()))
}

// Testbed returns n hosts, spread as a research testbed is.
func (w *World) Testbed(n int) []netip.Addr {
	return w.hosts(n, forTestbed, func(c city) float64 { return c.campuses })
}

// Strangers returns n hosts, spread evenly over the world's addresses.
func (w *World) Strangers(n int) []netip.Addr {
	return w.hosts(n, forStrangers, func(city) float64 { return 1 })
}

// hosts gives each a /24 of its own.
func (w *World) hosts(n, purpose int, weight func(city) float64) []netip.Addr {
	dice, taken := w.dice(purpose, 0, 0), maps.Clone(w.replicas)
	hosts := make([]netip.Addr, n)
	for i := range hosts {
		hosts[i] = freeBlock(dice, pickCity(dice, weight), taken).addr(1 + dice.IntN(254))
	}
	return hosts
}

// RTT is the truth about two addresses of this world.
func (w *World) RTT(a, b netip.Addr) time.Duration {
	from, _ := blockOf(a)
	to, _ := blockOf(b)
	millis := w.between(from.city(), to.city()) + (w.access(from) + w.access(to))
	return time.Duration(millis * float64(time.Millisecond))
}

func (w *World) access(b block) float64 {
	return leastAccess + (mostAccess-leastAccess)*w.dice(forAccess, 0, int(b)).Float64()
}

// City is the truth about where an address of this world is.
func (w *World) City(addr netip.Addr) string {
	b, _ := blockOf(addr)
	return cities[b.city()].name
}

// Exchange answers at once, as a resolver that passes client subnets on.
func (w *World) Exchange(ctx context.Context, _ dnsclient.Server, query *dns.Msg) (*dns.Msg, error) {
	reply, question := new(dns.Msg).SetReply(query), query.Question[0]
	reply.RecursionAvailable = true
	cdn, ok := w.cdns[strings.ToLower(question.Name)]
	if !ok {
		reply.Rcode = dns.RcodeNameError
	}
	if !ok || question.Qtype != dns.TypeA {
		return reply, ctx.Err()
	}
	addrs := cdn.fallback()
	if subnet := subnetOf(query); subnet != nil {
		echo := *subnet
		addr, _ := netip.AddrFromSlice(subnet.Address)
		if client, known := blockOf(addr.Unmap()); known {
			var scope int
			addrs, scope = w.answer(cdn, client)
			echo.SourceScope = uint8(scope)
		}
		reply.SetEdns0(1232, false).IsEdns0().Option = []dns.EDNS0{&echo}
	}
	header := dns.RR_Header{Name: question.Name, Rrtype: dns.TypeA, Class: dns.ClassINET, Ttl: 60}
	for _, addr := range addrs {
		reply.Answer = append(reply.Answer, &dns.A{Hdr: header, A: addr.AsSlice()})
	}
	return reply, ctx.Err()
}

func subnetOf(query *dns.Msg) *dns.EDNS0_SUBNET {
	if opt := query.IsEdns0(); opt != nil {
		for _, option := range opt.Option {
			if subnet, ok := option.(*dns.EDNS0_SUBNET); ok {
				return subnet
			}
		}
	}
	return nil
}
