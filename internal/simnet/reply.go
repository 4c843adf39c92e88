package simnet

import (
	"net/netip"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/pipeline"
)

type question struct {
	name   string
	qtype  uint16
	view   view
	dnssec bool
	now    time.Time
}

// A resolution is what was learnt of one question at one time.
type resolution struct {
	chain []*record
	addrs []netip.Addr
	at    time.Time
	ready time.Time // when a resolver that takes time has it
	rcode int
}

func resolve(chain []*record, rcode int, q question) resolution {
	if q.qtype == dns.TypeCNAME && chain[0].alias != nil {
		chain, rcode = chain[:1], dns.RcodeSuccess
	}
	found := resolution{chain: chain, rcode: rcode, at: q.now}
	for _, family := range families {
		if final := found.final(); q.qtype == family.Type() && final.addrs != nil {
			found.addrs = final.addrs(q.view, family, q.now)
		}
	}
	return found
}

func (r resolution) final() *record { return r.chain[len(r.chain)-1] }

func (r resolution) ttl() time.Duration {
	ttl := r.chain[0].ttl
	for _, link := range r.chain {
		ttl = min(ttl, link.ttl)
	}
	return ttl
}

// Respond returns the reply of the DNS server at addr to a query that has
// reached it, or nil if it gives none.
func (w *World) Respond(addr netip.Addr, query *dns.Msg, overUDP bool) *dns.Msg {
	reply, _ := w.RespondAfter(addr, query, overUDP)
	return reply
}

// RespondAfter is Respond, and also says how long the server works on the reply
// before it sends it. Package wire is built on it.
func (w *World) RespondAfter(addr netip.Addr, query *dns.Msg, overUDP bool) (reply *dns.Msg, work time.Duration) {
	w.mu.Lock()
	defer w.mu.Unlock()
	h := w.hosts[addr]
	if h == nil || h.operator == nil && h.resolver == nil {
		return nil, 0
	}
	reply = new(dns.Msg).SetReply(query)
	if len(query.Question) != 1 || query.Opcode != dns.OpcodeQuery || query.Question[0].Qclass != dns.ClassINET {
		reply.Rcode = dns.RcodeRefused
		return reply, 0
	}
	opt := query.IsEdns0()
	q := question{
		name: dns.CanonicalName(query.Question[0].Name), qtype: query.Question[0].Qtype,
		dnssec: opt != nil && opt.Do(), now: w.now(),
	}
	var subnet netip.Prefix
	switch r := h.resolver; {
	case r == nil:
		subnet = Subnet(query)
		q.view = w.viewOf(subnet)
		w.authority(h.operator, reply, q)
	case !w.admit(r, q):
		return nil, 0
	default:
		q.view = r.view
		if r.Subnet {
			subnet = Subnet(query)
			q.view = w.viewOf(subnet)
		}
		work = w.recurse(r, reply, q)
	}

	size := dns.MinMsgSize
	if opt != nil {
		size = min(int(opt.UDPSize()), pipeline.UDPSize)
		reply.SetEdns0(pipeline.UDPSize, q.dnssec)
	}
	if subnet.IsValid() {
		SetSubnet(reply, subnet, subnet.Bits())
	}
	if overUDP {
		reply.Truncate(size)
	}
	return reply, work
}

// render writes a resolution into reply, with its TTLs aged.
func (w *World) render(reply *dns.Msg, q question, found resolution) {
	reply.Rcode = found.rcode
	if found.rcode == dns.RcodeServerFailure {
		return
	}
	age := q.now.Sub(found.at).Truncate(time.Second)
	finish := func(z *zone, set ...dns.RR) []dns.RR {
		if q.dnssec && z.signed {
			set = append(set, w.sign(z, set, q.now))
		}
		for _, rr := range set {
			rr.Header().Ttl -= min(seconds(age), rr.Header().Ttl)
		}
		return set
	}
	for _, r := range found.chain {
		if r.alias != nil {
			cname := &dns.CNAME{Hdr: header(r.name, dns.TypeCNAME, r.ttl), Target: r.alias(q.view)}
			reply.Answer = append(reply.Answer, finish(r.zone, cname)...)
		} else if set := w.finalSet(r, q.qtype, found.addrs); len(set) > 0 {
			reply.Answer = append(reply.Answer, finish(r.zone, set...)...)
		} else {
			reply.Ns = finish(r.zone, r.zone.soa())
		}
	}
}

func (w *World) finalSet(r *record, qtype uint16, addrs []netip.Addr) []dns.RR {
	apex := r.name == r.zone.name
	switch {
	case qtype == dns.TypeHTTPS && r.ech:
		return []dns.RR{&dns.HTTPS{SVCB: dns.SVCB{
			Hdr: header(r.name, dns.TypeHTTPS, r.ttl), Priority: 1, Target: ".",
			Value: []dns.SVCBKeyValue{&dns.SVCBAlpn{Alpn: []string{"h2"}}, &dns.SVCBECHConfig{ECH: sized(w.ech.config)}},
		}}}
	case qtype == dns.TypeSOA && apex:
		return []dns.RR{r.zone.soa()}
	case qtype == dns.TypeNS && apex && !r.zone.hidesNS:
		return r.zone.operator.delegation(r.name)
	case qtype == dns.TypeDNSKEY && apex && r.zone.signed:
		return []dns.RR{dns.Copy(w.zoneKey(r.zone))}
	}
	return addressRecords(r.name, r.ttl, addrs)
}
