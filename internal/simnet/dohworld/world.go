// Package dohworld is the simulated network of measure doh: a campus's resolver,
// providers of encrypted DNS, and the name server of one zone. It models each
// handshake by its round trips, and spends their time on a simulated clock.
package dohworld

import (
	"net/netip"
	"time"

	"github.com/activedns/activedns/internal/clock"
	"github.com/activedns/activedns/internal/dnsclient"
	"github.com/activedns/activedns/internal/simnet/dice"
	"github.com/activedns/activedns/measure/doh"
)

// Zone is the operator's zone.
const Zone = "probe.campus.example"

const ms = time.Millisecond

// Provider is one resolver. Its name is dns.LABEL.example.
type Provider struct {
	Label   string
	Addr    netip.Addr
	Speaks  []dnsclient.Transport
	Blocked []dnsclient.Transport // a firewall drops these

	RTT      time.Duration // from the campus, with every queue empty
	Upstream time.Duration // from the provider to the zone's name server, likewise
	Loss     float64       // of round trips from the campus

	TLS12       bool // its TLS handshake takes two round trips
	Retry       bool // so does its QUIC handshake (RFC 9000 section 8.1.2)
	ClosesAfter int  // answers on one connection; 0 is no limit
	Aggressive  bool // it answers from the NSEC records of a signed zone (RFC 8198)
}

// World is a dnsclient.Dialer, for one caller at a time.
type World struct {
	// Providers begins with the campus's own resolver.
	Providers []*Provider
	// Signed and Wildcard describe the zone.
	Signed, Wildcard bool
	// Misses counts the queries for names under the zone that reached its name server.
	Misses int

	clock  *clock.Simulated
	dice   dice.Stream
	cached map[entry]bool
}

// New returns the world of --sim. The seed decides only the queues and the losses.
func New(seed uint64) *World {
	const plain, https, tls, quic = dnsclient.UDP, dnsclient.HTTPS, dnsclient.TLS, dnsclient.QUIC
	all, noQUIC := []dnsclient.Transport{plain, https, tls, quic}, []dnsclient.Transport{plain, https, tls}
	addr := netip.MustParseAddr
	return &World{
		Providers: []*Provider{
			{Label: "campus", Addr: addr("198.18.0.53"), Speaks: all[:1], RTT: 3 * ms, Upstream: 88 * ms},
			{Label: "near", Addr: addr("198.18.1.1"), Speaks: all, RTT: 9 * ms, Upstream: 61 * ms, Aggressive: true},
			{Label: "old", Addr: addr("198.18.2.1"), Speaks: noQUIC, RTT: 31 * ms, Upstream: 74 * ms, TLS12: true, ClosesAfter: 8},
			{Label: "far", Addr: addr("2001:2::3:1"), Speaks: all, RTT: 142 * ms, Upstream: 18 * ms, Retry: true, Loss: 0.02, Aggressive: true},
			{Label: "walled", Addr: addr("198.18.4.1"), Speaks: all, Blocked: all[2:], RTT: 22 * ms, Upstream: 95 * ms},
		},
		Wildcard: true,
		clock:    clock.NewSimulated(time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)),
		dice:     dice.Roll(seed).Stream(),
		cached:   map[entry]bool{},
	}
}

// Configure points a run at this world. It passes on what an operator would
// know: names, and the addresses of plain resolvers.
func (w *World) Configure(config *doh.Config) {
	var all []dnsclient.Labelled
	for _, p := range w.Providers {
		for _, transport := range p.Speaks {
			all = append(all, dnsclient.Labelled{Label: p.Label, Server: p.server(transport)})
		}
	}
	config.Network, config.Clock, config.Zone = w, w.clock, Zone
	config.Baseline, config.Resolvers = all[0], all[1:]
}

func (p *Provider) name() string { return "dns." + p.Label + ".example" }

func (p *Provider) server(transport dnsclient.Transport) dnsclient.Server {
	switch transport {
	case dnsclient.UDP:
		return dnsclient.Server{Addr: netip.AddrPortFrom(p.Addr, 53)}
	case dnsclient.HTTPS:
		return dnsclient.Server{Transport: transport, Addr: netip.AddrPortFrom(netip.Addr{}, 443), Name: p.name(), Path: "/dns-query"}
	default:
		return dnsclient.Server{Transport: transport, Addr: netip.AddrPortFrom(netip.Addr{}, 853), Name: p.name()}
	}
}
