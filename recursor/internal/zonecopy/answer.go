package zonecopy

import (
	"slices"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/recursor/internal/names"
)

// Answer replies for a name within the zone (RFC 1034 section 4.3.2), with signatures
// and proofs (RFC 4035 section 3.1). It follows no alias.
func (d *Data) Answer(name string, qtype uint16) *dns.Msg {
	reply := &dns.Msg{MsgHdr: dns.MsgHdr{Response: true, Authoritative: true}}
	encloser := d.apex
	for encloser != name {
		if d.has(encloser, dns.TypeDNAME) {
			reply.Answer = d.signed(encloser, dns.TypeDNAME)
			return reply
		}
		next := names.Toward(name, encloser)
		if !d.exists(next) {
			break
		}
		if d.has(next, dns.TypeNS) && (next != name || qtype != dns.TypeDS) {
			return d.refer(next)
		}
		encloser = next
	}
	source := name
	if encloser != name {
		source = names.Wildcard(encloser)
	}
	if d.has(source, dns.TypeCNAME) && !d.has(source, qtype) {
		qtype = dns.TypeCNAME
	}
	reply.Answer = d.signed(source, qtype)
	if !d.exists(source) {
		reply.Rcode = dns.RcodeNameError
	}
	if reply.Answer == nil {
		reply.Ns = append(d.signed(d.apex, dns.TypeSOA), d.deny(name, encloser)...)
	} else if source != name {
		reply.Ns = d.prove(names.Toward(name, encloser))
	}
	for _, rr := range reply.Answer {
		rr.Header().Name = name
	}
	return reply
}

// exists does not count the hashes of NSEC3 as names (RFC 5155 section 7.2.8).
func (d *Data) exists(name string) bool {
	return d.parents[name] || slices.ContainsFunc(d.nodes[name], func(r record) bool {
		return r.rrtype() != dns.TypeNSEC3 && !r.signs(dns.TypeNSEC3)
	})
}

func (d *Data) refer(cut string) *dns.Msg {
	reply := &dns.Msg{MsgHdr: dns.MsgHdr{Response: true}, Ns: d.find(cut, dns.TypeNS)}
	for _, rr := range reply.Ns {
		server := dns.CanonicalName(rr.(*dns.NS).Ns)
		reply.Extra = slices.Concat(reply.Extra, d.find(server, dns.TypeA), d.find(server, dns.TypeAAAA))
	}
	security := d.signed(cut, dns.TypeDS)
	if security == nil {
		security = d.deny(cut, cut)
	}
	reply.Ns = append(reply.Ns, security...)
	return reply
}

func (d *Data) matching(name string, match func(record) bool) (rrs []dns.RR) {
	for _, r := range d.nodes[name] {
		if !match(r) {
			continue
		}
		if rr := r.unpack(name); rr != nil {
			rrs = append(rrs, rr)
		}
	}
	return rrs
}

func (d *Data) find(name string, rrtype uint16) []dns.RR {
	return d.matching(name, func(r record) bool { return r.rrtype() == rrtype || rrtype == dns.TypeANY })
}

// signed returns a set and its signatures, or nil.
func (d *Data) signed(name string, rrtype uint16) []dns.RR {
	set := d.find(name, rrtype)
	if set == nil {
		return nil
	}
	return append(set, d.matching(name, func(r record) bool { return r.signs(rrtype) })...)
}
