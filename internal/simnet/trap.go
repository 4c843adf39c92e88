package simnet

import (
	"cmp"
	"net/http"
	"net/netip"
	"time"

	"github.com/activedns/activedns/internal/simnet/dice"
)

// trapRTT is less than any edge's, so the lowest ping always picks the trap.
const trapRTT = 2500 * time.Microsecond

// A trap is an IPv4 and an IPv6 address that do not serve a site.
type trap [len(families)]netip.Addr

type traps struct {
	forged, sinkholes, pingOnly []trap
	blockPage, certOnly         trap
	edges                       map[Kind]trap // those that two resolvers give under the site's own target
}

func (g *generator) addTraps() {
	add := func(spec Host) (t trap) {
		block := g.nextBlock()
		for _, family := range families {
			spec.Addr, spec.RTT, spec.Jitter = address(family, block, 1), cmp.Or(spec.RTT, trapRTT), trapRTT/5
			t[family] = g.addHost(spec).Addr
		}
		return t
	}
	parse := func(v4, v6 string) trap { return trap{netip.MustParseAddr(v4), netip.MustParseAddr(v6)} }
	blockPage := add(Host{Other: &Page{Cert: Untrusted, Server: "filter", Key: strangersKey}})
	g.traps = traps{
		forged:    []trap{add(Host{}), add(Host{}), add(Host{})},
		sinkholes: []trap{blockPage, parse("0.0.0.0", "::"), parse("127.0.0.1", "::1"), parse("10.10.10.10", "fd00::10")},
		pingOnly:  []trap{add(Host{HTTP: Closed, HTTPS: Closed}), add(Host{HTTP: Filtered, HTTPS: Filtered}), add(Host{Other: &Page{Mute: true}})},
		blockPage: blockPage,
		certOnly:  add(Host{}),
		edges: map[Kind]trap{
			FalsePing: add(Host{RTT: 120 * time.Millisecond, PingRTT: time.Millisecond}), SlowEdge: add(Host{FirstByte: 400 * time.Millisecond}),
			KeylessEdge: add(Host{NoECH: true}), OtherKey: add(Host{}), HoldingPage: add(Host{HTTPS: Closed}),
		},
	}
}

// setTrap makes resolvers give a wrong address for a site of a kind that has one.
func (g *generator) setTrap(s *site, d dice.Roll, ttl time.Duration, dualStack bool) {
	answer := Answer{TTL: ttl}
	var t trap
	var resolvers []int
	switch s.kind {
	case Poisoned: // right in all but the certificate
		i := d.Below(len(g.traps.forged))
		t, resolvers = g.traps.forged[i], []int{PoisoningResolver}
		page := s.page
		page.Cert = [...]Cert{WrongName, Untrusted, Expired}[i]
		g.pose(t, s, page)
	case Sinkholed:
		t, resolvers = dice.Pick(d, g.traps.sinkholes...), []int{SinkholingResolver}
	case Mirror:
		t, resolvers = g.traps.blockPage, []int{SinkholingResolver}
	case PingOnly, CertOnly: // the CDN's own mistake, so it comes under its target
		t, resolvers = dice.Pick(d, g.traps.pingOnly...), []int{1, 5}
		if s.kind == CertOnly {
			t = g.traps.certOnly
			g.pose(t, s, nearMiss(s.page))
		}
		answer.Target = s.target()
	case FalsePing, SlowEdge, KeylessEdge, OtherKey, HoldingPage:
		t, resolvers, answer.Target = g.traps.edges[s.kind], []int{1, 5}, s.target()
		page := s.page
		if s.kind == OtherKey {
			page.Key = strangersKey
		}
		if s.kind == HoldingPage {
			resolvers = append(resolvers, PoisoningResolver, SinkholingResolver)
		}
		g.pose(t, s, page)
	default:
		return
	}
	answer.Addrs = t[:1]
	if dualStack {
		answer.Addrs = t[:]
	}
	g.tell(s, answer, resolvers...)
}

func (s *site) target() string {
	if s.finals[0] == s.name {
		return ""
	}
	return s.finals[0]
}

func (g *generator) pose(t trap, s *site, page Page) {
	for _, addr := range t {
		g.hosts[addr].pose(s.name, page)
	}
}

// nearMiss returns an error page that differs from a site's page in one thing.
func nearMiss(page Page) Page {
	switch {
	case page.Redirect != "":
		page.Redirect = "parked.sim-cdn0.net"
	case page.Status >= http.StatusBadRequest:
		page.Server = "unconfigured"
	default:
		page.Status = http.StatusNotFound
	}
	return page
}
