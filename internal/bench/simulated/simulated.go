// Package simulated sets a comparison in the simulated internet, in memory.
package simulated

import (
	"context"
	"net/netip"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/bench"
	"github.com/activedns/activedns/internal/clock"
	"github.com/activedns/activedns/internal/dnsclient"
	"github.com/activedns/activedns/internal/simnet"
	"github.com/activedns/activedns/selector"
	"github.com/activedns/activedns/table"
)

// The public resolvers that stand in for two of the paper's. Each is the one
// whose RTT is nearest to the median query time in its Table II.
const (
	Google    = 7 // 47 ms for 39 ms; it passes on the client's subnet, as Google does
	Public114 = 9 // 23 ms for 21 ms
)

const seed = 1

var epoch = time.Date(2026, 1, 1, 12, 0, 0, 0, time.UTC)

// Setting is a comparison that is ready to run.
type Setting struct {
	bench.Config
	// World is where the stand-ins are asked and all addresses are measured.
	World *simnet.World

	products map[dnsclient.Server]*product
}

// New builds a world around some names, and lets the product measure it, once by
// its own rules and once by the paper's. The caller must Close the setting.
func New(ctx context.Context, names []string) (*Setting, error) {
	now := clock.NewSimulated(epoch)
	timed := simnet.Options{Seed: seed, Now: now.Now, Sleep: now.Sleep, MissDelay: true}
	world := simnet.Generate(names, timed)
	s := &Setting{World: world, products: map[dnsclient.Server]*product{}}
	s.Config = bench.Config{
		Names: names, Rate: bench.DefaultRate, Seed: seed, Simulated: true,
		DNS: s, Probes: world, Clock: now, Admits: (&selector.Policy{Allow: simnet.Ranges()}).Admits,
		Resolvers: []dnsclient.Labelled{
			{Label: "campus", Server: world.Forwarder()},
			{Label: "google", Server: world.Resolvers()[Google]},
			{Label: "114", Server: world.Resolvers()[Public114]},
		},
	}
	for i, rules := range []struct {
		label  string
		verify table.Verify
	}{{"activedns", table.VerifyTLS}, {"activedns-ping", table.VerifyPing}} {
		p, err := startProduct(ctx, names, timed, rules.verify)
		if err != nil {
			s.Close()
			return nil, err
		}
		server := dnsclient.Server{Addr: netip.AddrPortFrom(simnet.Campus(simnet.IPv4), uint16(5301+i))}
		s.products[server] = p
		s.Resolvers = append(s.Resolvers, dnsclient.Labelled{Label: rules.label, Server: server})
	}
	return s, nil
}

// Exchange implements dnsclient.Exchanger.
func (s *Setting) Exchange(ctx context.Context, server dnsclient.Server, query *dns.Msg) (*dns.Msg, error) {
	if p := s.products[server]; p != nil {
		return p.answer(ctx, query)
	}
	return s.World.Exchange(ctx, server, query)
}

// Close stops the products.
func (s *Setting) Close() {
	for _, p := range s.products {
		p.stop()
	}
}
