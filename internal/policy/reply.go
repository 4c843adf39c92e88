package policy

import (
	"cmp"
	"math"
	"net/netip"
	"slices"
	"strings"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/dnsname"
	"github.com/activedns/activedns/internal/pipeline"
	"github.com/activedns/activedns/internal/policy/rules"
)

// TTL is that of a block, and of the aliases that have led to it. It is short, so that
// clients soon see a name that has been allowed again.
const TTL = 60

// rewrite replaces the result by what the hit's rule says. The aliases that have led to
// the hit stay, as in BIND.
func (j *judgement) rewrite() {
	if j.asked {
		j.rest(j.result.Lease)
	}
	resolved := cmp.Or(j.result.Owner, j.result.Reply)
	reply := new(dns.Msg).SetReply(j.query.Msg)
	reply.Question[0], reply.RecursionAvailable = j.question, true
	for i, target := range j.chain[1:] {
		reply.Answer = append(reply.Answer, &dns.CNAME{Hdr: header(j.chain[i], dns.TypeCNAME), Target: target + "."})
	}
	j.result, j.err = pipeline.Result{Reply: reply, Why: pipeline.Blocked, Lease: new(pipeline.Lease)}, nil
	cause := dns.ExtendedErrorCodeBlocked
	switch j.hit.Action {
	case rules.Drop:
		j.result.Reply, j.result.Lease = nil, nil
		return
	case rules.TCPOnly:
		reply.Answer, reply.Truncated = nil, true
		return
	case rules.Refuse:
		reply.Answer, reply.Rcode = nil, dns.RcodeRefused
	case rules.ServFail:
		reply.Answer, reply.Rcode = nil, dns.RcodeServerFailure
	case rules.NXDomain:
		reply.Rcode, reply.Ns = dns.RcodeNameError, denial(j.hit.Name)
	case rules.NoData:
		reply.Ns = denial(j.hit.Name)
	case rules.Strip:
		j.strip(reply, resolved)
	default:
		if j.hit.Source.Kind == Records {
			j.result.Why, reply.Authoritative = pipeline.Local, len(j.chain) == 1
		}
		if j.answer(reply) {
			cause = dns.ExtendedErrorCodeForgedAnswer // RFC 8914 section 4.5
		}
	}
	if j.hit.Source.Kind != Records {
		reply.SetEdns0(pipeline.UDPSize, false).IsEdns0().Option = []dns.EDNS0{&dns.EDNS0_EDE{InfoCode: cause, ExtraText: j.hit.Policy.Name}}
	}
}

// strip adds the records of the resolved answer that hold no address of the hit's source.
func (j *judgement) strip(reply, resolved *dns.Msg) {
	aliases := len(reply.Answer)
	for _, rr := range resolved.Answer {
		_, matches := j.hit.Source.set().MatchAddrs(rules.Address, addrsOf(&dns.Msg{Answer: []dns.RR{rr}})...)
		if !matches && len(ipsOf(rr)) > 0 {
			rr = dns.Copy(rr)
			rr.Header().Ttl = min(rr.Header().Ttl, TTL)
			reply.Answer = append(reply.Answer, rr)
		}
	}
	if len(reply.Answer) == aliases {
		reply.Ns = denial(j.hit.Name)
	}
}

func header(name string, rrtype uint16) dns.RR_Header {
	return dns.RR_Header{Name: name + ".", Rrtype: rrtype, Class: dns.ClassINET, Ttl: TTL}
}

// RedirectTo returns the rule that answers with some addresses.
func RedirectTo(addrs []netip.Addr) rules.Rule {
	rule := rules.Rule{Action: rules.Redirect}
	for _, addr := range addrs {
		if addr.Is4() {
			rule.Records = append(rule.Records, &dns.A{Hdr: header("", dns.TypeA), A: addr.AsSlice()})
		} else {
			rule.Records = append(rule.Records, &dns.AAAA{Hdr: header("", dns.TypeAAAA), AAAA: addr.AsSlice()})
		}
	}
	return rule
}

// AliasTo returns the rule that answers with an alias.
func AliasTo(name string) rules.Rule {
	return rules.Rule{Action: rules.Redirect, Records: []dns.RR{&dns.CNAME{Hdr: header("", dns.TypeCNAME), Target: name + "."}}}
}

func leadsTo(rule rules.Rule, name string) bool {
	return rule.Action == rules.Redirect && slices.ContainsFunc(rule.Records, func(rr dns.RR) bool {
		alias, ok := rr.(*dns.CNAME)
		return ok && dnsname.Plain(alias.Target) == name
	})
}

// denial lets clients keep a negative answer (RFC 2308 section 5).
func denial(name string) []dns.RR {
	return []dns.RR{&dns.SOA{
		Hdr: header(rules.Parent(name), dns.TypeSOA), Ns: "policy.invalid.", Mbox: "nobody.invalid.",
		Serial: 1, Refresh: TTL, Retry: TTL, Expire: TTL, Minttl: TTL,
	}}
}

// answer adds the rule's records, and reports whether any was of use.
func (j *judgement) answer(reply *dns.Msg) bool {
	before, qtype := len(reply.Answer), j.question.Qtype
	for _, rr := range j.hit.Records {
		rr = dns.Copy(rr)
		rr.Header().Name = j.hit.Name + "."
		if alias, ok := rr.(*dns.CNAME); ok {
			reply.Answer = append(reply.Answer[:before], alias)
			j.follow(reply, alias)
			return true
		}
		if rr.Header().Rrtype == qtype || qtype == dns.TypeANY {
			reply.Answer = append(reply.Answer, rr)
		}
	}
	if len(reply.Answer) == before {
		reply.Ns = denial(j.hit.Name)
	}
	return len(reply.Answer) > before
}

// follow adds the answer for the target of an alias of ours.
func (j *judgement) follow(reply *dns.Msg, alias *dns.CNAME) {
	if suffix, wild := strings.CutPrefix(alias.Target, "*."); wild {
		alias.Target = alias.Hdr.Name + suffix // draft-vixie-dnsop-dns-rpz section 3.6
	}
	switch _, fits := dns.IsDomainName(alias.Target); {
	case !fits:
		reply.Answer, reply.Rcode = nil, dns.RcodeYXDomain
		return
	case j.depth == dnsname.MaxAliases:
		reply.Answer, reply.Rcode = nil, dns.RcodeServerFailure
		return
	case j.question.Qtype == dns.TypeCNAME || j.question.Qtype == dns.TypeANY:
		return
	}
	q := j.query
	q.Msg, q.Unsteered = q.Msg.Copy(), true
	q.Msg.Question[0] = dns.Question{Name: strings.ToLower(alias.Target), Qtype: j.question.Qtype, Qclass: j.question.Qclass}
	q.Msg.Extra = slices.DeleteFunc(q.Msg.Extra, func(rr dns.RR) bool { return rr.Header().Rrtype == dns.TypeTSIG })
	inner := j.begin(j.ctx, q)
	inner.depth, inner.recordsOnly = j.depth+1, j.recordsOnly || j.hit.Source.Kind != Records
	target, err := inner.resolve()
	if target.Why == pipeline.Blocked {
		j.result.Why, j.result.Policy = target.Why, target.Policy
	}
	if target.Reply == nil {
		j.result.Reply, j.result.Lease, j.err = nil, nil, err
		return
	}
	j.result.Lease = behind(reply.Answer, target.Lease)
	if j.hit.Source.Kind == Records {
		reply.Extra = slices.DeleteFunc(slices.Clone(target.Reply.Extra), func(rr dns.RR) bool { return rr.Header().Rrtype != dns.TypeOPT })
	}
	reply.Rcode, reply.Truncated = target.Reply.Rcode, target.Reply.Truncated
	reply.Answer, reply.Ns = append(reply.Answer, target.Reply.Answer...), target.Reply.Ns
}

// behind returns the lease of a reply once some records with fixed TTLs stand before its own.
func behind(fixed []dns.RR, lease *pipeline.Lease) *pipeline.Lease {
	if lease == nil {
		return nil
	}
	var ttls []pipeline.Countdown
	for i, rr := range fixed {
		ttls = append(ttls, pipeline.Countdown{Answers: i + 1, Least: rr.Header().Ttl, Most: rr.Header().Ttl})
	}
	for _, countdown := range lease.TTLs {
		countdown.Answers = min(countdown.Answers, math.MaxUint16) + len(fixed)
		ttls = append(ttls, countdown)
	}
	lease.TTLs = ttls
	return lease
}
