package recursor

import (
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/dnsclient"
	"github.com/activedns/activedns/recursor/internal/cache"
	"github.com/activedns/activedns/recursor/internal/names"
	"github.com/activedns/activedns/recursor/internal/scrub"
)

const (
	// maxCandidates bounds the addresses considered for one question.
	maxCandidates = 32
	// unroutedRank puts a family behind everything while it leads nowhere.
	unroutedRank = time.Minute
	// exploreEvery is how many uses of a delegation pay for the address of one
	// more of its servers, which may be nearer than those known.
	exploreEvery = 16
)

// candidate is one address of a zone's server.
type candidate struct {
	name           string
	addr           netip.AddrPort
	configured     *configured // nil for a server that a delegation names
	rank, patience time.Duration
	unrouted       bool
	tries          int
	turn           int // among the queries of its inquiry, of the first that it was sent
	done           bool
}

func (c *candidate) String() string {
	if c.configured != nil {
		return c.configured.String()
	}
	return c.name + " (" + c.place() + ")"
}

// place is the address, and the port unless that is the usual one.
func (c *candidate) place() string { return dnsclient.Server{Addr: c.addr}.String() }

// nameServers chooses among the servers of a zone, and finds more as they fail.
type nameServers struct {
	*task
	cut        *cut
	candidates []*candidate
	heard      bool // some server has replied

	leads    []lead
	searched bool
}

// lead is a way to more addresses: a lookup, or else a server's glue.
type lead struct {
	scrub.Server
	lookup uint16
}

func (t *task) newNameServers(c *cut) nameServers {
	r := nameServers{task: t, cut: c}
	if c.configured() {
		r.addConfigured(c.route)
	}
	var unknown []string
	for _, server := range c.servers {
		r.add(server.Name, server.Addrs)
		if server.Addrs != nil {
			continue
		}
		known := false
		for _, qtype := range [...]uint16{dns.TypeA, dns.TypeAAAA} {
			if h := t.knownHost(cache.Key{Name: server.Name, Type: qtype}); h != nil {
				r.add(server.Name, h.addrs)
				known = true
			}
		}
		if !known {
			unknown = append(unknown, server.Name)
		}
	}
	if len(unknown) > 0 && len(r.candidates) > 0 && t.trace == nil && len(t.seeking) == 0 && c.uses.Add(1)%exploreEvery == 0 {
		t.explore(c.zone, unknown[rand.N(len(unknown))])
	}
	return r
}

func (r *nameServers) add(name string, addrs []netip.Addr) {
	for _, addr := range addrs {
		if r.mayAsk(addr, r.cut.route) {
			r.consider(name, netip.AddrPortFrom(addr, dnsclient.Port))
		}
	}
}

// consider returns a new candidate, or nil if it is known or one too many.
func (r *nameServers) consider(name string, addr netip.AddrPort) *candidate {
	if len(r.candidates) == maxCandidates || r.candidate(addr) != nil {
		return nil
	}
	c := &candidate{name: name, addr: addr}
	c.rank, c.patience = r.pool.Rank(r.cut.zone, addr)
	c.unrouted = r.pool.Unrouted(addr.Addr()) && (addr.Addr().Is4() || r.cfg.IPv6 == IPv6Auto) && !r.cut.route.private()
	if c.unrouted {
		c.rank += unroutedRank
	}
	r.candidates = append(r.candidates, c)
	return c
}

func (r *nameServers) candidate(addr netip.AddrPort) *candidate {
	for _, c := range r.candidates {
		if c.addr == addr {
			return c
		}
	}
	return nil
}

// next returns the server to ask now, or nil. A lost packet is likelier than a
// dead server, so while replies are awaited a repeat comes before a search.
func (r *nameServers) next(awaiting, search bool) *candidate {
	if c := r.best(1); c != nil {
		return c
	}
	if c := r.best(2); c != nil && awaiting {
		return c
	}
	for search && r.followLead() {
		if c := r.best(1); c != nil {
			return c
		}
	}
	return r.best(maxTries)
}

// best returns the best of the least tried, among those tried fewer than limit times.
func (r *nameServers) best(limit int) *candidate {
	var best *candidate
	for _, c := range r.candidates {
		if !c.done && c.worn() < limit && (best == nil || c.worn() < best.worn() || c.worn() == best.worn() && c.rank < best.rank) {
			best = c
		}
	}
	return best
}

// worn is its tries, and one more if it is unrouted: a repeat to another is the better bet.
func (c *candidate) worn() int {
	if c.unrouted {
		return c.tries + 1
	}
	return c.tries
}

// followLead reports false when there is none left.
func (r *nameServers) followLead() bool {
	if !r.searched {
		r.searched, r.leads = true, r.findLeads()
	}
	if len(r.leads) == 0 || r.spent() != nil {
		return false
	}
	l := r.leads[0]
	r.leads = r.leads[1:]
	switch {
	case l.lookup == 0 && l.Addrs != nil:
		r.add(l.Name, l.Addrs)
	case l.lookup == 0:
		r.addGlueAbove(l.Name, l.Name)
		r.addGlueAbove(l.Name, names.Parent(r.cut.zone))
	case names.Within(l.Name, r.cut.zone) && !r.heard:
		// The zone's own servers are silent or unknown, so only its parent can tell.
		if l.Addrs == nil && r.cut.parent != "" {
			r.add(l.Name, r.askForGlue(r.cut, cache.Key{Name: l.Name, Type: l.lookup}))
		}
	default:
		h := r.lookUp(r.cut.zone, cache.Key{Name: l.Name, Type: l.lookup})
		r.add(l.Name, h.addrs)
		if h.final {
			r.leads = slices.DeleteFunc(r.leads, func(other lead) bool { return other.Name == l.Name && other.lookup != 0 })
		}
	}
	return true
}

// findLeads lists the likeliest first: servers that came with no glue, then what
// the zone says of itself, then the true addresses of those with glue, which may
// be out of date, and last the glue that other delegations hold.
func (r *nameServers) findLeads() []lead {
	var leads []lead
	lookUp := func(servers []scrub.Server, glued bool) {
		order := rand.Perm(len(servers))
		for _, qtype := range r.families() {
			for _, i := range order {
				if (servers[i].Addrs != nil) == glued {
					leads = append(leads, lead{servers[i], qtype})
				}
			}
		}
	}
	spares := r.cut.spares()
	lookUp(r.cut.servers, false)
	for _, server := range spares {
		if server.Addrs != nil {
			leads = append(leads, lead{Server: server})
		}
	}
	lookUp(spares, false)
	if r.cut.zone != names.Root {
		lookUp(r.cut.servers, true)
	}
	for _, server := range slices.Concat(r.cut.servers, spares) {
		leads = append(leads, lead{Server: scrub.Server{Name: server.Name}})
	}
	return leads
}

func (t *task) families() []uint16 {
	if t.cfg.IPv6 == IPv6Off {
		return []uint16{dns.TypeA}
	}
	return []uint16{dns.TypeA, dns.TypeAAAA}
}
