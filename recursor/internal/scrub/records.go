package scrub

import (
	"net/netip"
	"slices"
	"strings"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/dnsclient"
	"github.com/activedns/activedns/recursor/dnssec"
	"github.com/activedns/activedns/recursor/internal/names"
)

const (
	maxServers = 20 // the root and the largest zones have 13
	maxGlue    = 8  // addresses for one server
	maxChains  = 8  // NSEC3 records at one owner
	maxSigs    = 16 // over one set; twice what validation will try
	// maxCompared is the largest set whose duplicates are found pair by pair.
	maxCompared = 16
)

// Server is one name server of a zone, with its glue.
type Server struct {
	Name  string
	Addrs []netip.Addr
}

// Address returns the address in an A or AAAA record.
func Address(rr dns.RR) (netip.Addr, bool) {
	addr := dnsclient.Address(rr)
	return addr, addr.IsValid()
}

// is reports whether rr is a sound record of this type. miekg/dns lets records
// with no data through, for the sake of dynamic updates.
func is(rr dns.RR, rrtype uint16) bool {
	if h := rr.Header(); h.Rrtype != rrtype || h.Class != dns.ClassINET {
		return false
	}
	switch rrtype {
	case dns.TypeA, dns.TypeAAAA:
		_, ok := Address(rr)
		return ok
	case dns.TypeNS:
		rr, ok := rr.(*dns.NS)
		return ok && rr.Ns != ""
	case dns.TypeCNAME:
		rr, ok := rr.(*dns.CNAME)
		return ok && rr.Target != ""
	case dns.TypeDNAME:
		rr, ok := rr.(*dns.DNAME)
		return ok && rr.Target != ""
	case dns.TypeSOA:
		rr, ok := rr.(*dns.SOA)
		return ok && rr.Ns != "" && rr.Mbox != ""
	case dns.TypeNSEC:
		parsed, ok := rr.(*dns.NSEC)
		return !ok || parsed.NextDomain != "" // one with an untidy bitmap comes as bytes
	case dns.TypeRRSIG:
		rr, ok := rr.(*dns.RRSIG)
		return ok && rr.SignerName != ""
	}
	return rrtype != dns.TypeOPT && rrtype != dns.TypeTSIG
}

func owns(rr dns.RR, name string) bool { return strings.EqualFold(rr.Header().Name, name) }

// collect copies one set, and its signatures, out of a section.
func collect(section []dns.RR, name string, rrtype uint16) dnssec.Set {
	var set dnssec.Set
	own := func(rr dns.RR) dns.RR {
		rr = dns.Copy(rr)
		rr.Header().Name = name
		return rr
	}
	for _, rr := range section {
		switch {
		case !owns(rr, name):
		case is(rr, rrtype):
			set.Records = append(set.Records, own(rr))
		case is(rr, dns.TypeRRSIG) && rr.(*dns.RRSIG).TypeCovered == rrtype && len(set.Sigs) < maxSigs:
			set.Sigs = append(set.Sigs, own(rr).(*dns.RRSIG))
		}
	}
	if set.Records == nil {
		return dnssec.Set{}
	}
	set.Records = distinct(set.Records)
	return set
}

// distinct drops repeated records (RFC 2181 section 5).
func distinct(records []dns.RR) []dns.RR {
	if len(records) > maxCompared {
		return dns.Dedup(records, nil)
	}
	kept := records[:0]
	for _, rr := range records {
		if !slices.ContainsFunc(kept, func(other dns.RR) bool { return dns.IsDuplicate(rr, other) }) {
			kept = append(kept, rr)
		}
	}
	return kept
}

// single cuts a set that may hold only one record down to its first.
func single(set dnssec.Set) dnssec.Set {
	if len(set.Records) > 1 && slices.Contains([]uint16{dns.TypeCNAME, dns.TypeDNAME, dns.TypeSOA}, set.Type()) {
		set.Records = set.Records[:1]
	}
	return set
}

// closest returns the longest owner of this type that name is within, or "".
func closest(section []dns.RR, name string, rrtype uint16) string {
	var best string
	for _, rr := range section {
		if is(rr, rrtype) {
			if owner := dns.CanonicalName(rr.Header().Name); len(owner) > len(best) && names.Within(name, owner) {
				best = owner
			}
		}
	}
	return best
}

// wanted returns the types that answer q.
func wanted(section []dns.RR, q Question) []uint16 {
	if q.Type != dns.TypeANY {
		return []uint16{q.Type}
	}
	var types []uint16
	for _, rr := range section {
		rrtype := rr.Header().Rrtype
		if owns(rr, q.Name) && rrtype != dns.TypeRRSIG && len(types) < maxSets && !slices.Contains(types, rrtype) {
			types = append(types, rrtype)
		}
	}
	return types
}

func proofs(section []dns.RR, zone string) []dnssec.Set {
	var sets []dnssec.Set
	for _, rr := range section {
		if len(sets) == maxProofs || !is(rr, dns.TypeNSEC) && !is(rr, dns.TypeNSEC3) {
			continue
		}
		owner, rrtype := dns.CanonicalName(rr.Header().Name), rr.Header().Rrtype
		seen := slices.ContainsFunc(sets, func(s dnssec.Set) bool { return s.Name() == owner && s.Type() == rrtype })
		if !seen && names.Within(owner, zone) {
			// Two NSEC3 chains may meet at one owner.
			set := collect(section, owner, rrtype)
			set.Records = set.Records[:min(len(set.Records), maxChains)]
			sets = append(sets, set)
		}
	}
	return sets
}

func (r *Reply) readServers(section, extra []dns.RR, zone string, q Question) {
	r.TTL = 1<<32 - 1
	for _, rr := range section {
		if len(r.Servers) == maxServers || !is(rr, dns.TypeNS) || !owns(rr, zone) {
			continue
		}
		server := Server{Name: dns.CanonicalName(rr.(*dns.NS).Ns)}
		if slices.ContainsFunc(r.Servers, func(s Server) bool { return s.Name == server.Name }) {
			continue
		}
		r.TTL = min(r.TTL, rr.Header().Ttl)
		if q.AnyGlue || names.Within(server.Name, q.Zone) {
			r.readGlue(&server, extra)
		}
		r.Servers = append(r.Servers, server)
	}
}

func (r *Reply) readGlue(server *Server, extra []dns.RR) {
	for _, rr := range extra {
		addr, ok := Address(rr)
		if ok && rr.Header().Class == dns.ClassINET && owns(rr, server.Name) && len(server.Addrs) < maxGlue && !slices.Contains(server.Addrs, addr) {
			server.Addrs = append(server.Addrs, addr)
			r.TTL = min(r.TTL, rr.Header().Ttl)
		}
	}
}
