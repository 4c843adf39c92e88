package simnet

import (
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/miekg/dns"
)

// Facts is the truth about one name, as the campus sees it now.
type Facts struct {
	Kind        Kind
	TTL         time.Duration // the least along its CNAMEs
	NameTTL     time.Duration // that of its own record, which may be a CNAME
	Signed      bool          // its final set is signed
	ChainSigned bool          // its final set or one of its CNAMEs is
	ECH         bool
	Page        Page // what its hosts reply
}

// Sighting is an address that some source has returned for a name.
type Sighting struct {
	Addr      netip.Addr
	Target    string // what it last came under; empty if there was no CNAME
	Owner     bool   // the owner's name servers or the forwarder gave it to the campus
	Resolvers []int  // the public resolvers that did
}

type sighting struct {
	final string
	by    sources
}

// sources has a bit for the owner, then one for each public resolver.
type sources uint64

const ownerSource sources = 1

func (r *resolver) source() sources { return 1 << (r.index + 1) }

func (s *site) noteReturned(found resolution, by sources) {
	if s.returned == nil {
		s.returned = map[netip.Addr]sighting{}
	}
	for _, addr := range found.addrs {
		s.returned[addr] = sighting{found.final().name, s.returned[addr].by | by}
	}
}

// Names returns the sites of the given kinds, or all, in the order of their
// making, in lower case and without the final dot.
func (w *World) Names(kinds ...Kind) []string {
	w.mu.Lock()
	defer w.mu.Unlock()
	var names []string
	for _, s := range w.order {
		if len(kinds) == 0 || slices.Contains(kinds, s.kind) {
			names = append(names, bare(s.name))
		}
	}
	return names
}

// Facts returns the truth about a name. One that the world never had is Missing.
func (w *World) Facts(name string) Facts {
	w.mu.Lock()
	defer w.mu.Unlock()
	s := w.sites[dns.CanonicalName(name)]
	if s == nil {
		return Facts{Kind: Missing}
	}
	chain, _ := w.follow(s.name, view{})
	found := resolution{chain: chain}
	return Facts{
		Kind: s.kind, TTL: found.ttl(), NameTTL: chain[0].ttl,
		Signed: found.final().zone.signed, ECH: found.final().ech, Page: s.page,
		ChainSigned: slices.ContainsFunc(chain, func(r *record) bool { return r.zone.signed }),
	}
}

// Owner returns what the owner of a name would tell the campus now.
func (w *World) Owner(name string, family Family) Answer {
	w.mu.Lock()
	defer w.mu.Unlock()
	chain, rcode := w.follow(dns.CanonicalName(name), view{})
	found := resolve(chain, rcode, question{qtype: family.Type(), now: w.now()})
	answer := Answer{Addrs: slices.Clone(found.addrs), TTL: found.ttl()}
	if len(chain) > 1 {
		answer.Target = bare(found.final().name)
	}
	return answer
}

// Returned lists the addresses of one family that any source has so far
// returned for a name, in the order of the addresses.
func (w *World) Returned(name string, family Family) []Sighting {
	w.mu.Lock()
	defer w.mu.Unlock()
	s := w.sites[dns.CanonicalName(name)]
	if s == nil {
		return nil
	}
	var all []Sighting
	for addr, seen := range s.returned {
		if FamilyOf(addr) != family {
			continue
		}
		one := Sighting{Addr: addr, Owner: seen.by&ownerSource != 0}
		if seen.final != s.name {
			one.Target = bare(seen.final)
		}
		for i, r := range w.resolvers {
			if seen.by&r.source() != 0 {
				one.Resolvers = append(one.Resolvers, i)
			}
		}
		all = append(all, one)
	}
	slices.SortFunc(all, func(a, b Sighting) int { return a.Addr.Compare(b.Addr) })
	return all
}

// Host returns the present state of the host at addr, if there is one.
func (w *World) Host(addr netip.Addr) (Host, bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if h := w.hosts[addr]; h != nil {
		return h.Host, true
	}
	return Host{}, false
}

// RTT returns the least round trip to addr, or zero if no host is there.
func (w *World) RTT(addr netip.Addr) time.Duration {
	h, _ := w.Host(addr)
	return h.RTT
}

// MeanRTT returns what a client can expect that takes any one of addrs. It
// leaves out those where there is no host, and is zero if none is left.
func (w *World) MeanRTT(addrs []netip.Addr) time.Duration {
	var sum, hosts time.Duration
	for _, addr := range addrs {
		if h, ok := w.Host(addr); ok {
			sum += h.RTT
			hosts++
		}
	}
	return sum / max(hosts, 1)
}

// Serves reports whether a client sent to addr would get the site.
func (w *World) Serves(addr netip.Addr, name string) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	h := w.hosts[addr]
	if h == nil || h.Down || h.Stopped {
		return false
	}
	_, genuine := w.page(h, dns.CanonicalName(name))
	return genuine
}

func bare(name string) string { return strings.TrimSuffix(name, ".") }
