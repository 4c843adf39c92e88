package stock

import (
	"slices"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/dnsname"
)

// maxAliases is more than any resolver follows.
const maxAliases = 32

// scrub drops from an upstream's reply the records that are not about the question (RFC
// 5452 section 6). A cache behind us might believe them.
func scrub(question dns.Question, reply *dns.Msg) {
	chain := followAliases(question, reply.Answer)
	last := chain[len(chain)-1]
	above := func(zone string) bool {
		return slices.ContainsFunc(chain, func(name string) bool { return dns.IsSubDomain(zone, name) })
	}
	keep := func(section []dns.RR, wanted func(owner string, rrtype uint16) bool) []dns.RR {
		return slices.DeleteFunc(section, func(rr dns.RR) bool {
			h := rr.Header()
			if h.Rrtype == dns.TypeOPT {
				return false
			}
			owner := dns.CanonicalName(h.Name)
			sig, signs := rr.(*dns.RRSIG)
			return h.Class != question.Qclass && question.Qclass != dns.ClassANY ||
				!wanted(owner, h.Rrtype) && (!signs || !wanted(owner, sig.TypeCovered))
		})
	}

	answered := false
	reply.Answer = keep(reply.Answer, func(owner string, rrtype uint16) bool {
		if owner == last && (rrtype == question.Qtype || question.Qtype == dns.TypeANY) {
			answered = true
			return true
		}
		return rrtype == dns.TypeCNAME && slices.Contains(chain, owner) || rrtype == dns.TypeDNAME && above(owner)
	})

	var signers []string
	for _, rr := range reply.Ns {
		if sig, ok := rr.(*dns.RRSIG); ok && above(sig.SignerName) {
			signers = append(signers, sig.SignerName)
		}
	}
	reply.Ns = keep(reply.Ns, func(owner string, rrtype uint16) bool {
		switch rrtype {
		case dns.TypeSOA, dns.TypeNS, dns.TypeDS: // of a denial or a referral
			return !answered && dns.IsSubDomain(owner, last)
		case dns.TypeNSEC, dns.TypeNSEC3:
			return slices.ContainsFunc(signers, func(signer string) bool { return dns.IsSubDomain(signer, owner) })
		}
		return false
	})

	hosts := namedHosts(slices.Concat(reply.Answer, reply.Ns))
	reply.Extra = keep(reply.Extra, func(owner string, rrtype uint16) bool {
		return (rrtype == dns.TypeA || rrtype == dns.TypeAAAA) && hosts[owner]
	})
}

// followAliases returns the name that was asked, and each that it leads to.
func followAliases(question dns.Question, answer []dns.RR) []string {
	chain := []string{dns.CanonicalName(question.Name)}
	for len(chain) <= maxAliases && question.Qtype != dns.TypeCNAME {
		i := slices.IndexFunc(answer, func(rr dns.RR) bool {
			_, isAlias := rr.(*dns.CNAME)
			return isAlias && dns.CanonicalName(rr.Header().Name) == chain[len(chain)-1]
		})
		if i < 0 {
			break
		}
		chain = append(chain, dns.CanonicalName(answer[i].(*dns.CNAME).Target))
	}
	return chain
}

// namedHosts returns the hosts that records name within their own registered domain.
func namedHosts(records []dns.RR) map[string]bool {
	hosts := map[string]bool{}
	domain := func(name string) string { return dnsname.Registered(dnsname.Plain(name)) }
	for _, rr := range records {
		var host string
		switch rr := rr.(type) {
		case *dns.NS:
			host = rr.Ns
		case *dns.MX:
			host = rr.Mx
		case *dns.SRV:
			host = rr.Target
		}
		if host != "" && domain(host) == domain(rr.Header().Name) {
			hosts[dns.CanonicalName(host)] = true
		}
	}
	return hosts
}
