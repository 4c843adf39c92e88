package recursor

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/pipeline"
	"github.com/activedns/activedns/recursor/dnssec"
	"github.com/activedns/activedns/recursor/internal/cache"
	"github.com/activedns/activedns/recursor/internal/names"
	"github.com/activedns/activedns/recursor/internal/scrub"
)

const (
	maxAliases = 12      // in one chain; the longest in use have about eight
	staleTTL   = 30      // RFC 8767 section 4
	maxReason  = 200     // bytes of an Extended DNS Error's text, so that it fits any reply
	bulkyLink  = 8 << 10 // bytes; no answer in common use has as many
)

// outcome is one link of an answer, or why there is none.
type outcome struct {
	link   *link
	ttl    uint32
	stale  bool
	cached bool // it came fresh from the cache
	fault  *failure
}

// respond follows the chain of aliases, taking each link from step. used may be nil.
func (r *Recursor) respond(query *dns.Msg, used *usedLinks, step func(cache.Key) outcome) *dns.Msg {
	reply := new(dns.Msg).SetReply(query)
	reply.RecursionAvailable = true
	do := false
	if opt := query.IsEdns0(); opt != nil {
		do = opt.Do()
		reply.SetEdns0(pipeline.UDPSize, do)
	}
	if rcode, code, reason := r.screen(query); rcode != dns.RcodeSuccess {
		return refuse(reply, rcode, code, reason)
	}
	question := query.Question[0]
	first := cache.Key{Name: dns.CanonicalName(question.Name), Type: question.Qtype}
	key, secure, stale := first, true, false
	var chain [maxAliases + 1]string
	for n := 0; ; n++ {
		if n == len(chain) || slices.Contains(chain[:n], key.Name) {
			r.cfg.Observe(limitAliases)
			return refuse(reply, dns.RcodeServerFailure, dns.ExtendedErrorCodeOther, "the chain of aliases loops or is too long")
		}
		chain[n] = key.Name
		out := step(key)
		if out.fault != nil {
			return refuse(reply, dns.RcodeServerFailure, out.fault.code, out.fault.reason)
		}
		r.unpackInTurn(out, reply, do, query.Id)
		used.note(key, out, reply)
		secure, stale = secure && out.link.verdict.Status == dnssec.Secure, stale || out.stale
		if verdict := out.link.verdict; verdict.Status == dnssec.Insecure && verdict.Code != 0 {
			explain(reply, verdict.Code, verdict.Reason)
		}
		if out.link.kind != scrub.Alias || key.Type == dns.TypeCNAME || key.Type == dns.TypeANY {
			break
		}
		key.Name = out.link.target
	}
	secure = secure && !query.CheckingDisabled
	if secure && r.sentinelFails(first) {
		return refuse(reply, dns.RcodeServerFailure, dns.ExtendedErrorCodeOther, "the answer of the root key sentinel is no")
	}
	reply.AuthenticatedData = secure && (do || query.AuthenticatedData) // RFC 6840 section 5.8
	if stale {
		explainStale(reply)
	}
	for _, rr := range reply.Answer {
		if header := rr.Header(); header.Name == first.Name {
			header.Name = question.Name // some clients compare the case
		}
	}
	return reply
}

// unpackInTurn adds a link to a reply. A bulky one may grow to a megabyte, so the clients
// of such links take turns.
func (r *Recursor) unpackInTurn(out outcome, reply *dns.Msg, do bool, turn uint16) {
	if len(out.link.plain)+len(out.link.signed) > bulkyLink {
		r.unpacking <- struct{}{}
		defer func() { <-r.unpacking }()
	}
	out.link.appendTo(reply, out.ttl, do, turn)
}

// screen returns an error code for a query that is not one to resolve.
func (r *Recursor) screen(query *dns.Msg) (rcode int, code uint16, reason string) {
	if query.Opcode != dns.OpcodeQuery {
		return dns.RcodeNotImplemented, dns.ExtendedErrorCodeNotSupported, "only queries are served"
	}
	if len(query.Question) != 1 {
		return dns.RcodeFormatError, dns.ExtendedErrorCodeOther, "a query has one question"
	}
	question := query.Question[0]
	switch _, isName := dns.IsDomainName(question.Name); {
	case !isName:
		return dns.RcodeFormatError, dns.ExtendedErrorCodeOther, "the question has no valid name"
	case question.Qclass != dns.ClassINET:
		return dns.RcodeRefused, dns.ExtendedErrorCodeNotSupported, "only the class IN is served"
	case question.Qtype == dns.TypeAXFR, question.Qtype == dns.TypeIXFR:
		return dns.RcodeRefused, dns.ExtendedErrorCodeNotSupported, "a resolver has no zones to transfer"
	case question.Qtype == dns.TypeNone, question.Qtype == dns.TypeOPT, question.Qtype >= dns.TypeNXNAME && question.Qtype < dns.TypeANY:
		return dns.RcodeFormatError, dns.ExtendedErrorCodeNotSupported, "this type cannot be asked for" // RFC 6895 section 3.1
	case r.isLoopProbe(query):
		return dns.RcodeRefused, dns.ExtendedErrorCodeOther, "this query has come back through a forwarding loop"
	case !query.RecursionDesired:
		// Answering from the cache would tell one client what others have asked.
		return dns.RcodeRefused, dns.ExtendedErrorCodeNotAuthoritative, "the query does not ask for recursion"
	}
	return dns.RcodeSuccess, 0, ""
}

func refuse(reply *dns.Msg, rcode int, code uint16, reason string) *dns.Msg {
	reply.Rcode, reply.Answer, reply.Ns = rcode, nil, nil
	explain(reply, code, reason)
	return reply
}

// explain sets the Extended DNS Error (RFC 8914), in place of any earlier one.
func explain(reply *dns.Msg, code uint16, reason string) {
	if opt := reply.IsEdns0(); opt != nil {
		opt.Option = []dns.EDNS0{&dns.EDNS0_EDE{InfoCode: code, ExtraText: reason[:min(len(reason), maxReason)]}}
	}
}

func explainStale(reply *dns.Msg) {
	code := dns.ExtendedErrorCodeStaleAnswer
	if reply.Rcode == dns.RcodeNameError {
		code = dns.ExtendedErrorCodeStaleNXDOMAINAnswer
	}
	explain(reply, code, "")
}

const sentinelPrefix = "root-key-sentinel-"

func isSentinel(name string) bool {
	return len(name) > len(sentinelPrefix) && strings.EqualFold(name[:len(sentinelPrefix)], sentinelPrefix)
}

// sentinelFails answers the names by which a client learns which of the root's
// keys this resolver trusts (RFC 8509 section 2.2).
func (r *Recursor) sentinelFails(key cache.Key) bool {
	rest, ok := strings.CutPrefix(key.Name, sentinelPrefix)
	if !ok || key.Type != dns.TypeA && key.Type != dns.TypeAAAA {
		return false
	}
	label, _, _ := strings.Cut(rest, ".")
	claim, digits, _ := strings.Cut(label, "-ta-")
	tag, err := strconv.ParseUint(digits, 10, 32)
	if err != nil || digits != fmt.Sprintf("%05d", tag) {
		return false
	}
	trusted := slices.ContainsFunc(r.anchors.DS(names.Root), func(rr dns.RR) bool { return uint64(rr.(*dns.DS).KeyTag) == tag })
	return claim == "is" && !trusted || claim == "not" && trusted
}
