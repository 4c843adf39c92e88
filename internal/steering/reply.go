package steering

import (
	"slices"
	"strings"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/pipeline"
	"github.com/activedns/activedns/table"
)

// reply keeps the owner's chain, and puts our addresses at its end.
func (p *Plan) reply(query *dns.Msg, ttl uint32, turn uint64) *dns.Msg {
	owner, answer := p.owner.reply, &p.owner.Answer
	question, opt := query.Question[0], query.IsEdns0()
	do := opt != nil && opt.Do()
	reply := new(dns.Msg).SetReply(query)
	reply.RecursionAvailable = true
	if opt != nil {
		reply.SetEdns0(pipeline.UDPSize, do)
	}
	// Only a signed set can have been validated (RFC 6840 section 5.8).
	reply.AuthenticatedData = owner.AuthenticatedData && (do || query.AuthenticatedData)

	header := dns.RR_Header{Name: question.Name, Rrtype: question.Qtype, Class: dns.ClassINET, Ttl: ttl}
	if p.Flatten {
		reply.Answer = p.addresses(header, turn)
		return reply
	}
	reply.Answer = copyOf(owner.Answer, header, do, dns.TypeCNAME, dns.TypeDNAME)
	final := header
	if target := answer.Target + "."; !strings.EqualFold(target, question.Name) {
		final.Name = target
	}
	reply.Answer = append(reply.Answer, p.addresses(final, turn)...)
	if do {
		signed := owner.Answer
		if p.Set != nil {
			signed = p.signatures
		}
		for _, rr := range copyOf(signed, header, true, question.Qtype) {
			if rr.Header().Rrtype == dns.TypeRRSIG && answer.Signed {
				reply.Answer = append(reply.Answer, rr)
			}
		}
		// What came from a wildcard validates only with its denial (RFC 4035 section 3.1.3.3).
		reply.Ns = copyOf(owner.Ns, dns.RR_Header{Ttl: header.Ttl}, true, dns.TypeNSEC, dns.TypeNSEC3)
	}
	return reply
}

// copyOf copies the records of some types, with their signatures if those are
// wanted. They get the TTL of like, and its spelling of the name.
func copyOf(records []dns.RR, like dns.RR_Header, signatures bool, types ...uint16) []dns.RR {
	var copies []dns.RR
	for _, rr := range records {
		rrtype := rr.Header().Rrtype
		if sig, ok := rr.(*dns.RRSIG); ok && signatures {
			rrtype = sig.TypeCovered
		}
		if !slices.Contains(types, rrtype) {
			continue
		}
		rr = dns.Copy(rr)
		header := rr.Header()
		header.Ttl = like.Ttl
		if strings.EqualFold(header.Name, like.Name) {
			header.Name = like.Name
		}
		copies = append(copies, rr)
	}
	return copies
}

func (p *Plan) addresses(header dns.RR_Header, turn uint64) []dns.RR {
	records := make([]dns.RR, len(p.Addrs))
	for i := range records {
		addr := p.Addrs[i]
		if i < p.Rotating {
			addr = p.Addrs[(uint64(i)+turn)%uint64(p.Rotating)]
		}
		records[i] = table.AddressRecord(header, addr)
	}
	return records
}
