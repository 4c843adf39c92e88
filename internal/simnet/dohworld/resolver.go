package dohworld

import (
	"net/netip"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/simnet"
)

// coldTrips is what a resolver spends on a zone whose servers it does not know:
// the root, the top-level domain and the zone itself.
const coldTrips = 3

// maxCached answers are kept by all providers together. At that, they start afresh.
const maxCached = 1 << 16

var wildcardAddr = netip.MustParseAddr("198.19.0.80")

// entry is an answer in a provider's cache. With no type, it is a delegation.
type entry struct {
	provider *Provider
	name     string
	qtype    uint16
}

// resolve returns p's reply, and the round trips that p made for it.
func (w *World) resolve(p *Provider, query *dns.Msg) (reply *dns.Msg, trips int) {
	q := query.Question[0]
	name, zone := dns.CanonicalName(q.Name), dns.Fqdn(Zone)
	addrs := w.lookUp(name)
	reply = simnet.Reply(query, time.Hour, addrs...)
	if addrs == nil {
		reply.Rcode = dns.RcodeNameError
	}
	ours := dns.IsSubDomain(zone, name)
	reply.AuthenticatedData = ours && w.Signed && query.AuthenticatedData
	switch {
	case w.known(entry{p, name, q.Qtype}):
		return reply, 0
	case !ours:
		return reply, coldTrips
	case !w.known(entry{p, zone, 0}):
		trips = coldTrips
	case w.Signed && p.Aggressive:
		return reply, 0
	default:
		trips = 1
	}
	if name != zone {
		w.Misses++
	}
	return reply, trips
}

// known reports whether e was cached. From now on it is.
func (w *World) known(e entry) bool {
	was := w.cached[e]
	if len(w.cached) == maxCached {
		clear(w.cached)
	}
	w.cached[e] = true
	return was
}

func (w *World) lookUp(name string) []netip.Addr {
	for _, p := range w.Providers {
		if name == dns.Fqdn(p.name()) {
			return []netip.Addr{p.Addr}
		}
	}
	if zone := dns.Fqdn(Zone); name == zone || name == "example.com." || w.Wildcard && dns.IsSubDomain(zone, name) {
		return []netip.Addr{wildcardAddr}
	}
	return nil
}
