package policy

import (
	"context"
	"net"
	"net/netip"
	"slices"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/dnsname"
	"github.com/activedns/activedns/internal/pipeline"
	"github.com/activedns/activedns/internal/policy/rules"
)

// judgement is one query in the stage.
type judgement struct {
	*Stage
	ctx      context.Context
	query    pipeline.Query
	question dns.Question // a rewrite may change that of the query
	depth    int          // the aliases of ours that have led here
	// recordsOnly is for the target of a redirect, since only one rule may apply to a query.
	recordsOnly bool

	chain  []string  // the asked name, and the alias targets that have been judged
	open   []*Policy // those that may still match
	passed bool      // a zone has said PASSTHRU, which ends the matching of all zones
	hit    *Hit
	trials []*Hit

	asked  bool
	result pipeline.Result
	err    error

	lease    pipeline.Lease // of all that the judgement rests on
	unleased bool
	lookups  int
	servers  map[string]*servers // by name of the chain
}

func (s *Stage) begin(ctx context.Context, q pipeline.Query) *judgement {
	j := &judgement{Stage: s, ctx: ctx, query: q, question: q.Msg.Question[0]}
	j.lease.Terms = []pipeline.Term{pipeline.While(s.Changes)}
	return j
}

// subject is what the triggers are matched against at one name of the chain.
type subject struct {
	name     string
	answered bool         // whether the triggers that need an answer can be tried
	addrs    []netip.Addr // only the last name has any
}

// decide finds the hit. A name is resolved only if the answer could change the outcome.
func (j *judgement) decide() {
	j.restart()
	j.judge(subject{name: dnsname.Plain(j.question.Name)})
	if j.hit.Rewrites() && !j.outranked() {
		return
	}
	j.query.Unsteered = j.query.Unsteered || j.hit.Rewrites()
	j.ask()
	j.judgeAnswer()
}

func (j *judgement) restart() {
	j.chain, j.open, j.passed, j.hit, j.trials = j.chain[:0], j.open[:0], false, nil, nil
	for _, p := range j.Policies {
		if p.holdsFor(j.query.Group, j.question.Qtype) {
			j.open = append(j.open, p)
		}
	}
}

func (j *judgement) ask() {
	j.result, j.err = j.Next.Resolve(j.ctx, j.query)
	j.asked = true
}

// outranked reports whether an earlier source might do otherwise, once it sees the answer.
func (j *judgement) outranked() bool {
	if j.hit.Source.Kind == Records || j.recordsOnly {
		return false
	}
	for _, p := range j.open {
		for _, source := range p.Sources {
			if source == j.hit.Source {
				return false
			}
			set, action := source.set(), p.ruleFor(source, rules.Rule{}).Action
			differs := action != rules.Log && action != rules.Strip && (action != j.hit.Action || action == rules.Redirect)
			if differs && (set.Has(rules.Address) || set.Has(rules.ServerName) || set.Has(rules.ServerAddress)) {
				return true
			}
		}
	}
	return false
}

// judgeAnswer goes by the owner's answer where steering has replaced it.
func (j *judgement) judgeAnswer() {
	reply := j.result.Reply
	if j.result.Owner != nil {
		reply = j.result.Owner
	}
	j.restart()
	for s := (subject{name: dnsname.Plain(j.question.Name), answered: true}); len(j.open) > 0; {
		target, aliased := j.aliasOf(reply, s.name)
		if !aliased && j.result.Why != pipeline.Local {
			s.addrs = addrsOf(reply)
		}
		j.judge(s)
		if !aliased || j.hit.Rewrites() {
			return
		}
		s.name = target
	}
}

// aliasOf does not follow an alias that is itself the answer.
func (j *judgement) aliasOf(reply *dns.Msg, name string) (target string, ok bool) {
	if reply == nil || j.question.Qtype == dns.TypeCNAME || len(j.chain) == len(reply.Answer) {
		return "", false
	}
	for _, rr := range reply.Answer {
		if alias, ok := rr.(*dns.CNAME); ok && dnsname.Plain(alias.Hdr.Name) == name {
			return dnsname.Plain(alias.Target), true
		}
	}
	return "", false
}

// judge tries the open policies at the next name of the chain. An allow list closes
// those after it, and an exception its own policy, for the rest of the chain.
func (j *judgement) judge(s subject) {
	j.chain = append(j.chain, s.name)
	j.open = slices.DeleteFunc(j.open, func(p *Policy) bool {
		_, excepted := p.Except.MatchName(rules.Name, s.name)
		return excepted || p.AskedOnly && len(j.chain) > 1
	})
	for i, p := range j.open {
		hit := j.try(p, s)
		switch {
		case hit == nil:
			continue
		case hit.Action == rules.Log:
			j.trials = append(j.trials, hit)
			continue
		case !hit.Rewrites():
			j.open, j.passed = j.open[:i], j.passed || hit.Source.Kind == RPZ
		}
		j.hit = hit
		return
	}
}

func (j *judgement) try(p *Policy, s subject) *Hit {
	if slices.ContainsFunc(j.trials, func(trial *Hit) bool { return trial.Policy == p }) {
		return nil
	}
	for _, source := range p.Sources {
		if j.passed && source.Kind == RPZ || j.recordsOnly && source.Kind != Records {
			continue
		}
		if match, ok := j.match(source.set(), s); ok {
			if match.Action == rules.Allow && p.Rule.Action == rules.Log {
				return nil // the zone on trial would have let it be
			}
			match.Rule = p.ruleFor(source, match.Rule)
			if source.Kind != Records && leadsTo(match.Rule, s.name) {
				continue // as where a whole domain is sent to one of its own hosts
			}
			return &Hit{p, source, match, s.name}
		}
	}
	return nil
}

// match tries the triggers of one source in the order of their precedence.
func (j *judgement) match(set *rules.Set, s subject) (rules.Match, bool) {
	if match, ok := set.MatchAddrs(rules.Client, j.query.Client); ok {
		return match, true
	}
	if match, ok := set.MatchName(rules.Name, s.name); ok || !s.answered {
		return match, ok
	}
	if match, ok := set.MatchAddrs(rules.Address, s.addrs...); ok {
		return match, true
	}
	if set.Has(rules.ServerName) {
		for _, server := range j.serversOf(s.name).names {
			if match, ok := set.MatchName(rules.ServerName, server); ok {
				return match, true
			}
		}
	}
	if set.Has(rules.ServerAddress) {
		return set.MatchAddrs(rules.ServerAddress, j.serverAddrs(s.name)...)
	}
	return rules.Match{}, false
}

// shuns reports whether an address that steering has chosen would be blocked in an answer.
func (j *judgement) shuns(addrs []netip.Addr) bool {
	for _, p := range j.open {
		for _, source := range p.Sources {
			for _, addr := range addrs {
				match, ok := source.set().MatchAddrs(rules.Address, addr)
				if ok && (&Hit{Match: rules.Match{Rule: p.ruleFor(source, match.Rule)}}).Rewrites() {
					return true
				}
			}
		}
	}
	return false
}

// rest makes the judgement last no longer than a reply that it has gone by.
func (j *judgement) rest(on *pipeline.Lease) {
	if on == nil {
		j.unleased = true
	} else {
		j.lease.Narrow(pipeline.Lease{From: on.From, Until: on.Until, Terms: on.Terms, Held: on.Held})
	}
}

// nat64 is the well-known prefix, under which an IPv4 address is reached (RFC 6052).
var nat64 = netip.MustParsePrefix("64:ff9b::/96")

// addrsOf returns the addresses that a client may connect to after a reply.
func addrsOf(reply *dns.Msg) (addrs []netip.Addr) {
	if reply == nil {
		return nil
	}
	for _, rr := range reply.Answer {
		for _, ip := range ipsOf(rr) {
			addr, _ := netip.AddrFromSlice(ip)
			addrs = append(addrs, addr.Unmap())
			if nat64.Contains(addr) {
				addrs = append(addrs, netip.AddrFrom4([4]byte(ip[12:])))
			}
		}
	}
	return addrs
}

func ipsOf(rr dns.RR) (ips []net.IP) {
	switch rr := rr.(type) {
	case *dns.A:
		return []net.IP{rr.A}
	case *dns.AAAA:
		return []net.IP{rr.AAAA}
	case *dns.HTTPS:
		return ipsOf(&rr.SVCB)
	case *dns.SVCB:
		for _, value := range rr.Value {
			switch hint := value.(type) {
			case *dns.SVCBIPv4Hint:
				ips = append(ips, hint.Hint...)
			case *dns.SVCBIPv6Hint:
				ips = append(ips, hint.Hint...)
			}
		}
	}
	return ips
}
