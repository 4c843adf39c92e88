package simnet

import (
	"cmp"
	"fmt"
	"net/http"
	"net/netip"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/simnet/dice"
	"github.com/activedns/activedns/internal/simnet/geo"
)

// The public resolvers that have a vice in a generated world.
const (
	LimitedResolver    = 10 // drops queries above ResolverLimit a second
	PoisoningResolver  = 13
	SinkholingResolver = 14
	DeadResolver       = 16

	ResolverLimit = 12
)

const (
	siteTTL        = 5 * time.Minute
	signedShare    = 0.03 // of zones, beside those that a Signed site needs
	dualStackShare = 0.45
	hostingBlocks  = 6 // in each hub
)

var timeServer = regexp.MustCompile(`(^|[.-])(ntp|time)[0-9]*[._-]`)

type generator struct {
	*World
	block                                geo.Block
	cdns                                 []*fleet
	quiet, signed, mirror, pool, webPool *fleet
	hosting                              geo.Block // the first block of the hosts of Single sites
	traps                                traps
	wellMapped                           bool
}

// Generate builds a world around a list of names. Text that cannot be a domain
// name is left out. A name under no public suffix is Missing, one under arpa has
// NoAddress, and one that looks like a time server's is a TimePool. The rest are
// dealt their kinds from the mix.
func Generate(names []string, options Options) *World {
	g := &generator{World: New(options), block: geo.FirstWeb, wellMapped: options.WellMapped}
	g.addFleets()
	g.addTraps()
	g.webPool = g.addFleet("sim-clocks.org.", edgesPerPoP, Host{HTTPS: Closed}, 0, 1, 2, 4, 6, 8, 10, 12)
	if len(g.resolvers) > LimitedResolver && !options.Unlimited {
		g.resolvers[LimitedResolver].Limit = ResolverLimit
	}
	if len(g.resolvers) > DeadResolver {
		g.Kill(g.resolvers[DeadResolver].server.Addr.Addr())
	}
	for _, name := range names {
		// The world's own name servers are not to be replaced.
		name = dns.CanonicalName(name)
		if wellFormed(name) && g.records[name] == nil {
			g.addSite(name)
		}
	}
	g.dealKinds(options.Mix)
	for _, s := range g.order {
		g.build(s)
	}
	return g.World
}

// wellFormed accepts a name that is written as it would be read off the wire.
func wellFormed(name string) bool {
	var wire [255]byte
	n, err := dns.PackDomainName(name, wire[:], 0, nil, false)
	if err != nil || name == "." {
		return false
	}
	read, _, err := dns.UnpackDomainName(wire[:n], 0)
	return err == nil && read == name
}

// SampleNames invents n names, three to a registered domain.
func SampleNames(n int) []string {
	trades := []string{"news", "video", "shop", "maps", "games", "music", "books", "travel", "bank", "photos", "forum"}
	hosts := []string{"www", "static", "api", "img", "media", "app", "dl"}
	tlds := []string{"com", "net", "org", "com", "co.uk"}
	names := make([]string, n)
	for i := range names {
		domain := i / 3
		names[i] = fmt.Sprintf("%s.sim-%s%d.%s", hosts[i%len(hosts)], trades[domain%len(trades)], 1+domain, tlds[domain%len(tlds)])
	}
	return names
}

func (g *generator) nextBlock() geo.Block {
	g.block++
	return g.block - 1
}

func (g *generator) addFleets() {
	for i, at := range [][]geo.Place{
		{0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 15, 17},
		{0, 2, 3, 5, 6, 8, 9, 11, 13, 14, 16, 19},
		{1, 2, 4, 5, 7, 9, 10, 12, 15, 18},
		{1, 3, 6, 8, 10, 13, 17},
		{2, 4, 7, 11, 14},
		{3, 6, 9, 12, 16},
	} {
		g.cdns = append(g.cdns, g.addFleet(fmt.Sprintf("sim-cdn%d.net.", i), edgesPerPoP, Host{}, at...))
	}
	g.quiet = g.addFleet("sim-cloud.com.", edgesPerPoP, Host{DropsICMP: true}, 1, 3, 5, 8, 10, 13, 15)
	g.signed = g.addFleet("sim-signed.net.", edgesPerPoP, Host{}, 0, 2, 5, 7, 10, 14)
	g.zoneFor(g.signed.domain).signed = true
	g.mirror = g.addFleet("sim-mirrors.org.", 1, Host{HTTPS: Closed}, 1, 6, 9, 12, 15)
	g.pool = g.addFleet("sim-time.org.", edgesPerPoP, Host{HTTP: Closed, HTTPS: Closed}, 0, 1, 2, 4, 6, 8, 10, 12)
	g.hosting = g.block
	g.block += geo.Block(geo.Hubs * hostingBlocks)
}

// dealKinds also decides which zones are signed, which the sites must know
// before they are built.
func (g *generator) dealKinds(mix map[Kind]int) {
	deal, shuffle := dealer(mix), g.seed.About("deal")
	for _, s := range slices.SortedFunc(slices.Values(g.order), func(a, b *site) int {
		return cmp.Compare(shuffle.About(a.name), shuffle.About(b.name))
	}) {
		suffix, public := icannSuffix(s.name)
		switch {
		case !public:
			s.kind = Missing
			continue
		case suffix == s.name || strings.HasSuffix(s.name, ".arpa."):
			s.kind = NoAddress
		case timeServer.MatchString(s.name):
			s.kind = TimePool
		default:
			s.kind = deal()
		}
		z := g.zoneFor(s.name)
		if z.operator != g.registry && g.seed.About(z.name).About("signed").Chance(signedShare) || s.kind == Signed && z.name == s.name {
			z.signed = true
		}
	}
}

func (g *generator) build(s *site) {
	if s.kind == Missing {
		return
	}
	d := g.seed.About(s.name)
	own := &record{name: s.name, zone: g.zoneFor(s.name), ttl: siteTTL}
	s.page = frontPage(s, d.About("page"))
	g.setFinals(s, s.name)
	switch s.kind {
	case NoAddress:
	case Private:
		own.addrs = fixed(netip.AddrFrom4([4]byte{10, byte(d >> 8), byte(d >> 16), byte(1 + d.Below(geo.BlockSize))}))
	case Single:
		addrs := g.rent(d)
		own.addrs = fixed(addrs...)
		g.settle(s, addrs)
	case TimePool, WebPool:
		s.fleets, own.ttl = []*fleet{g.pool}, 2*time.Minute
		if s.kind == WebPool {
			s.fleets, s.page = []*fleet{g.webPool}, Page{}
		}
		own.addrs = s.fleets[0].scatter(d, own.ttl)
	default:
		g.distribute(s, own, d)
	}
	g.put(own)
}

// frontPage is seldom a page: most popular names are APIs and object stores.
func frontPage(s *site, d dice.Roll) Page {
	page := Page{Server: dice.Pick(d.About("server"), "nginx", "edge", "envoy", "")}
	if !s.kind.plain() {
		page.Status = dice.Pick(d, http.StatusOK, http.StatusOK, http.StatusMovedPermanently,
			http.StatusForbidden, http.StatusNotFound, http.StatusNotFound)
	}
	if page.Status == http.StatusMovedPermanently {
		page.Redirect = "www." + bare(s.name)
	}
	if s.kind == Uncertified || s.kind == OtherKey {
		page.Cert = WrongName
	}
	return page
}

// rent returns the addresses of a server at a hosting firm. Sites may share one.
func (g *generator) rent(d dice.Roll) []netip.Addr {
	block := d.About("block").Below(geo.Hubs * hostingBlocks)
	addrs := []netip.Addr{address(IPv4, g.hosting+geo.Block(block), 1+d.Below(geo.BlockSize))}
	if d.About("IPv6").Chance(dualStackShare / 2) {
		addrs = append(addrs, address(IPv6, g.hosting+geo.Block(block), 1+d.Below(geo.BlockSize)))
	}
	for _, addr := range addrs {
		if roll := g.seed.At(addr); g.hosts[addr] == nil {
			rtt := geo.RTT(geo.Place(block%geo.Hubs).Away(), 0.3*roll.Fraction(), 0)
			g.addHost(Host{Addr: addr, RTT: rtt, Jitter: rtt / 10, DropsICMP: roll.About("firewall").Chance(0.25)})
		}
	}
	return addrs
}

// distribute puts a site on its fleets. own is the record at its own name.
func (g *generator) distribute(s *site, own *record, d dice.Roll) {
	ttl := dice.Pick(d.About("ttl"), 20*time.Second, 20*time.Second, 30*time.Second, time.Minute, time.Minute, 5*time.Minute)
	p := policy{
		roll: d, count: dice.Pick(d.About("count"), 1, 2, 2, 4),
		dualStack: d.About("IPv6").Chance(dualStackShare), wellMapped: s.kind == WellMapped || g.wellMapped,
	}
	if s.kind == Rotating {
		p.rotation = ttl
	}
	s.fleets = g.fleetsFor(s.kind, d.About("fleet"))
	choices := len(s.fleets)
	// The campus always gets the first fleet.
	choose := func(v view) int {
		if v == (view{}) {
			return 0
		}
		return d.About("choose").And(int(v.asker)).Below(choices)
	}
	if own.name == own.zone.name { // no CNAME may stand at an apex
		var mappings []mapping
		for _, f := range s.fleets {
			mappings = append(mappings, f.mapping(p))
		}
		own.ttl, own.ech = ttl, s.kind == ECH || s.kind == KeylessEdge
		own.addrs = func(v view, family Family, now time.Time) []netip.Addr { return mappings[choose(v)](v, family, now) }
		if own.zone.signed {
			s.kind = Signed
		}
	} else {
		var targets []string
		for _, f := range s.fleets {
			target := fmt.Sprintf("e%012x.%s", uint64(d)>>16, f.domain)
			g.put(&record{name: target, zone: g.zoneFor(target), ttl: ttl, addrs: f.mapping(p), ech: s.kind == ECH || s.kind == KeylessEdge})
			targets = append(targets, target)
		}
		g.setFinals(s, targets...)
		own.ttl = dice.Pick(d.About("alias"), ttl, siteTTL, time.Hour)
		own.alias = func(v view) string { return targets[choose(v)] }
	}
	g.setTrap(s, d.About("trap"), ttl, p.dualStack)
}

func (g *generator) fleetsFor(kind Kind, d dice.Roll) []*fleet {
	switch kind {
	case NoPing:
		return []*fleet{g.quiet}
	case Signed:
		return []*fleet{g.signed}
	case Mirror, HoldingPage:
		return []*fleet{g.mirror}
	}
	// The largest CDNs have the most customers.
	first := dice.Pick(d, 0, 0, 0, 1, 1, 2, 2, 3, 4, 5)
	if kind == TwoCDNs {
		return []*fleet{g.cdns[first], g.cdns[(first+1+d.About("second").Below(len(g.cdns)-1))%len(g.cdns)]}
	}
	return []*fleet{g.cdns[first]}
}
