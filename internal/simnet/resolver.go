package simnet

import (
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/dnsclient"
	"github.com/activedns/activedns/internal/simnet/geo"
)

// cityRTT is the round trip between a resolver and a name server in its own city.
const cityRTT = 2 * time.Millisecond

// Resolver is the behaviour of a public resolver. To make one dead, slow or
// lossy, change its host. To make it lie, use Tell.
type Resolver struct {
	// Limit is the most queries that it answers in a second; zero means all.
	Limit int
	// Subnet makes it pass on the client's subnet, so that CDNs map the client
	// and not the resolver.
	Subnet bool
	// Caches is how many it has, of which a query meets one at random; zero means one.
	Caches int
	// Discount is what it takes off every TTL.
	Discount time.Duration
	// Answered is told of each answer, and whether it was cached. It must not call the world.
	Answered func(name string, qtype uint16, hit bool)
}

type resolver struct {
	Resolver
	index  int // -1 for the forwarder
	server dnsclient.Server
	view   view
	// cache holds two families of the names that were ever published, in a
	// fixed number of views, and so is bounded.
	cache   map[cacheKey]resolution
	account account
}

type cacheKey struct {
	site  *site
	qtype uint16
	view  view
	cache int
}

// resolverPlaces repeats for a world with more resolvers. Public resolvers are
// anycast, so several are near; few are in the campus's own city.
var resolverPlaces = [...]geo.Place{2, 5, 1, 9, 3, 12, 0, 7, 15, 4, 10, 1, 17, 6, 8, 13, 11}

// ResolverPlace returns where public resolver i is.
func ResolverPlace(i int) geo.Place { return resolverPlaces[i%len(resolverPlaces)] }

func (w *World) addResolvers(n int) {
	add := func(r *resolver, spec Host) *resolver {
		spec.Addr, spec.HTTP, spec.HTTPS = r.server.Addr.Addr(), Closed, Closed
		w.addHost(spec).resolver = r
		r.cache = map[cacheKey]resolution{}
		return r
	}
	for i := range n {
		addr, at := address(IPv4, resolverBlock, 1+i), ResolverPlace(i)
		name := fmt.Sprintf("dns%d.sim-resolver.net", i)
		server := dnsclient.Server{Addr: netip.AddrPortFrom(addr, 53)}
		switch i % 8 {
		case 3:
			server = dnsclient.Server{Transport: dnsclient.TLS, Addr: netip.AddrPortFrom(addr, 853), Name: name}
		case 4:
			server = dnsclient.Server{Transport: dnsclient.HTTPS, Addr: netip.AddrPortFrom(addr, 443), Name: name, Path: "/dns-query"}
		}
		w.put(w.chain(name+".", Answer{Addrs: []netip.Addr{addr}, TTL: delegationTTL})[0])
		r := &resolver{index: i, server: server, view: view{asker: int16(1 + i), place: int16(at)}}
		r.Subnet = i%len(resolverPlaces) == 7
		w.resolvers = append(w.resolvers, add(r, Host{RTT: at.RTT()}))
	}
	server := dnsclient.Server{Addr: netip.AddrPortFrom(address(IPv4, campusBlock, 53), 53)}
	w.forwarder = add(&resolver{index: -1, server: server}, Host{RTT: lanRTT})
}

// Resolvers returns the public resolvers, in the order that numbers them. All
// take plain DNS on port 53; some are listed by their TLS or HTTPS service.
func (w *World) Resolvers() []dnsclient.Server {
	servers := make([]dnsclient.Server, len(w.resolvers))
	for i, r := range w.resolvers {
		servers[i] = r.server
	}
	return servers
}

// ResolverArgs returns the public resolvers as a Corefile lists them, in a form
// that needs no lookup.
func (w *World) ResolverArgs() []string {
	args := make([]string, len(w.resolvers))
	for i, s := range w.Resolvers() {
		switch s.Transport {
		case dnsclient.TLS:
			args[i] = fmt.Sprintf("tls://%s@%s", s.Name, s.Addr.Addr())
		case dnsclient.HTTPS:
			args[i] = fmt.Sprintf("https://%s@%s%s", s.Name, s.Addr.Addr(), s.Path)
		default:
			args[i] = s.String()
		}
	}
	return args
}

// Forwarder returns the resolver that the campus already has. It caches, and
// gets the answers that the campus would get from the owners.
func (w *World) Forwarder() dnsclient.Server { return w.forwarder.server }

// ChangeResolver lets change set a resolver's fields. It must not call the world.
func (w *World) ChangeResolver(i int, change func(*Resolver)) {
	w.mu.Lock()
	defer w.mu.Unlock()
	change(&w.resolvers[i].Resolver)
}

// FlushCaches makes every resolver, and the forwarder, forget what it has learnt.
func (w *World) FlushCaches() {
	w.mu.Lock()
	defer w.mu.Unlock()
	clear(w.forwarder.cache)
	for _, r := range w.resolvers {
		clear(r.cache)
	}
}

// recurse returns how long the reply takes. A query that comes while the answer
// is being fetched waits for the rest of that time.
func (w *World) recurse(r *resolver, reply *dns.Msg, q question) time.Duration {
	reply.RecursionAvailable = true
	s := w.sites[q.name]
	key := cacheKey{s, q.qtype, q.view, w.seed.And(r.index).And(r.account.Queries).Below(max(r.Caches, 1))}
	found, cached := r.cache[key]
	age := q.now.Sub(found.at)
	hit := cached && age >= 0 && age < found.ttl()
	if !hit {
		if r == w.forwarder && w.faults&NoUplink != 0 {
			reply.Rcode = dns.RcodeServerFailure
			return 0
		}
		expired := found
		if s != nil && s.told[r.index] != nil {
			found = resolve(s.told[r.index], dns.RcodeSuccess, q)
		} else {
			chain, rcode := w.follow(q.name, q.view)
			found = resolve(chain, rcode, q)
		}
		if s != nil && s.popular {
			// Other clients have fetched it again each time that it expired.
			phase := w.seed.About(s.name).And(r.index).And(int(q.qtype)).And(key.cache).Fraction() * float64(found.ttl())
			found.at, hit = q.now.Add(-time.Duration(phase)).Truncate(found.ttl()).Add(time.Duration(phase)), true
		} else if w.missDelay {
			found.ready = q.now.Add(r.fetchTime(found, expired))
		}
		if s != nil && (q.qtype == dns.TypeA || q.qtype == dns.TypeAAAA) {
			r.cache[key] = found
		}
	}
	if r.Answered != nil {
		r.Answered(q.name, q.qtype, hit)
	}
	found.at = found.at.Add(-r.Discount)
	w.render(reply, q, found)
	if s != nil {
		s.noteReturned(found, r.source())
	}
	return max(found.ready.Sub(q.now), 0)
}

// fetchTime is one round trip for each link of a chain, but for those of the
// expired answer that are still good. A busy resolver knows the delegations.
func (r *resolver) fetchTime(found, expired resolution) (took time.Duration) {
	for _, link := range found.chain {
		if !slices.Contains(expired.chain, link) || found.at.Sub(expired.at) >= link.ttl {
			servers := link.zone.operator.servers
			took += min(r.rttTo(servers[0].place), r.rttTo(servers[1].place))
		}
	}
	return took
}

func (r *resolver) rttTo(to geo.Place) time.Duration {
	if r.index < 0 {
		return to.RTT()
	}
	return max(geo.RTT(geo.Place(r.view.place).To(to), 0, 0), cityRTT)
}
