package simnet

import "github.com/miekg/dns"

// authority answers as one of an operator's name servers (RFC 1034 section 4.3.2).
func (w *World) authority(op *operator, reply *dns.Msg, q question) {
	z := w.zoneOf(q.name)
	if q.qtype == dns.TypeDS && z.name == q.name && z.parent != nil && z.parent.operator == op {
		reply.Authoritative = true
		reply.Ns = []dns.RR{z.parent.soa()}
		return
	}
	var child *zone
	for z != nil && z.operator != op {
		child, z = z, z.parent
	}
	switch {
	case z == nil:
		reply.Rcode = dns.RcodeRefused
	case child != nil:
		reply.Ns = child.operator.delegation(child.name)
		// Most zones outside net have no glue, so their servers must be looked up.
		if dns.IsSubDomain(z.name, child.operator.domain) {
			reply.Extra = child.operator.glue()
		}
	default:
		reply.Authoritative = true
		chain, rcode := w.follow(q.name, q.view)
		for i, r := range chain {
			if r.zone != z {
				chain, rcode = chain[:i], dns.RcodeSuccess
				break
			}
		}
		found := resolve(chain, rcode, q)
		w.render(reply, q, found)
		if q.qtype == dns.TypeNS && q.name == z.name {
			reply.Extra = op.glue()
		}
		by := ownerSource
		if q.view != (view{}) {
			by = 0 // that is the answer for another network
		}
		if len(found.addrs) > 0 {
			for _, s := range w.users[found.final().name] {
				s.noteReturned(found, by)
			}
		}
	}
}

func (op *operator) delegation(zone string) (set []dns.RR) {
	for _, server := range op.servers {
		set = append(set, &dns.NS{Hdr: header(zone, dns.TypeNS, delegationTTL), Ns: server.name})
	}
	return set
}

func (op *operator) glue() (set []dns.RR) {
	for _, server := range op.servers {
		set = append(set, addressRecords(server.name, delegationTTL, server.addrs)...)
	}
	return set
}

func (z *zone) soa() dns.RR {
	return &dns.SOA{
		Hdr: header(z.name, dns.TypeSOA, negativeTTL),
		Ns:  z.operator.servers[0].name, Mbox: "hostmaster." + z.operator.domain,
		Serial: 1, Refresh: 7200, Retry: 3600, Expire: 1209600, Minttl: seconds(negativeTTL),
	}
}
