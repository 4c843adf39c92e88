package recursor

import (
	"slices"

	"github.com/miekg/dns"
)

// Delegation returns the NS records by which a zone's servers have been found, and their
// glue. It asks nobody, and returns nothing for a name that the cache has no delegation of.
func (r *Recursor) Delegation(zone string) (records []dns.RR) {
	zone = dns.CanonicalName(zone)
	c := r.store.cut(r.iterating(r.routeTo(zone)), zone, r.cfg.Now())
	if c == nil || c.zone != zone {
		return nil
	}
	header := func(name string, rrtype uint16) dns.RR_Header {
		return dns.RR_Header{Name: name, Rrtype: rrtype, Class: dns.ClassINET}
	}
	for _, server := range slices.Concat(c.servers, c.spares()) {
		records = append(records, &dns.NS{Hdr: header(zone, dns.TypeNS), Ns: server.Name})
		for _, addr := range server.Addrs {
			if addr.Is4() {
				records = append(records, &dns.A{Hdr: header(server.Name, dns.TypeA), A: addr.AsSlice()})
			} else {
				records = append(records, &dns.AAAA{Hdr: header(server.Name, dns.TypeAAAA), AAAA: addr.AsSlice()})
			}
		}
	}
	return records
}
