package cdnworld

import (
	"context"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/dnsclient"
)

// authorityRTT is from the campus or any resolver to any CDN's name server.
const authorityRTT = 20 * ms

// Every CDN's domain is served at parent. A zone "edge" below it may be at child.
var parent, child = netip.MustParseAddr("198.18.1.1"), netip.MustParseAddr("198.18.1.2")

// Exchange answers a query. Silence is context.DeadlineExceeded.
func (w *World) Exchange(ctx context.Context, server dnsclient.Server, query *dns.Msg) (*dns.Msg, error) {
	if w.options.NoIPv6 && server.Addr.Addr().Is6() {
		return nil, fmt.Errorf("%w: %w", dnsclient.ErrUnsent, syscall.ENETUNREACH)
	}
	reply, took := w.respond(server.Addr.Addr(), query)
	if reply == nil {
		return nil, w.after(ctx, silence, context.DeadlineExceeded)
	}
	return reply, w.after(ctx, took, nil)
}

func (w *World) respond(at netip.Addr, query *dns.Msg) (*dns.Msg, time.Duration) {
	w.mu.Lock()
	defer w.mu.Unlock()
	reply := new(dns.Msg).SetReply(query)
	i := slices.IndexFunc(w.resolvers, func(r *Resolver) bool { return slices.Contains(r.Addrs, at) })
	switch {
	case w.dice.Float64() < loss:
	case i >= 0 && !w.resolvers[i].blocked:
		return reply, w.jitter(w.resolve(w.resolvers[i], reply))
	case (at == parent || at == child) && !w.options.NoAuthorities:
		w.serve(at, reply)
		return reply, w.jitter(authorityRTT)
	}
	return nil, 0
}

// resolve fills in a resolver's reply, and returns how long that takes.
func (w *World) resolve(r *Resolver, reply *dns.Msg) time.Duration {
	name, qtype := asked(reply)
	s, ipv6 := w.sites[name], qtype == dns.TypeAAAA
	switch {
	case qtype == dns.TypeNS && !strings.HasPrefix(name, "edge."):
		reply.Answer = []dns.RR{delegation(name, "parent")}
	case qtype == dns.TypeA && name == "parent.sim-ns.net":
		reply.Answer = []dns.RR{address(name, 3600, parent)}
	case qtype == dns.TypeA && name == "child.sim-ns.net":
		reply.Answer = []dns.RR{address(name, 3600, child)}
	case s == nil:
		reply.Rcode = dns.RcodeNameError
	case r.filtering && s.chain[0] == Filtered && !ipv6:
		reply.Answer = []dns.RR{address(name, 60, netip.IPv4Unspecified())}
	default:
		for _, alias := range s.chain[slices.Index(s.chain, name)+1:] {
			reply.Answer = append(reply.Answer, &dns.CNAME{Hdr: header(name, dns.TypeCNAME, 21600), Target: alias + "."})
			name = alias
		}
		if ipv6 && s.noIPv6 {
			break
		}
		ttl, hit := w.recall(r, s, ipv6)
		reply.Answer = append(reply.Answer, address(name, ttl, w.open(s.mapped(r, ipv6))))
		if !hit {
			return r.rtt + authorityRTT
		}
	}
	return r.rtt
}

// serve fills in the reply of a CDN's name server.
func (w *World) serve(at netip.Addr, reply *dns.Msg) {
	name, qtype := asked(reply)
	s, ipv6 := w.sites[name], qtype == dns.TypeAAAA
	if s == nil || name != s.chain[len(s.chain)-1] {
		reply.Rcode = dns.RcodeRefused
		return
	}
	if s.cdn.referral && at == parent {
		_, zone, _ := strings.Cut(name, ".")
		reply.Ns = []dns.RR{delegation(zone, "child")}
		return
	}
	reply.Authoritative = true
	if !ipv6 || !s.noIPv6 {
		reply.Answer = []dns.RR{address(name, s.cdn.ttl, w.open(s.mapped(nil, ipv6)))}
	}
}

// open makes an edge known to Connect.
func (w *World) open(addr netip.Addr, e edge) netip.Addr {
	w.edges[addr] = e
	return addr
}

func asked(m *dns.Msg) (name string, qtype uint16) {
	return strings.TrimSuffix(strings.ToLower(m.Question[0].Name), "."), m.Question[0].Qtype
}

func header(name string, rrtype uint16, ttl uint32) dns.RR_Header {
	return dns.RR_Header{Name: name + ".", Rrtype: rrtype, Class: dns.ClassINET, Ttl: ttl}
}

func delegation(zone, host string) dns.RR {
	return &dns.NS{Hdr: header(zone, dns.TypeNS, 3600), Ns: host + ".sim-ns.net."}
}

func address(name string, ttl uint32, addr netip.Addr) dns.RR {
	if addr.Is6() {
		return &dns.AAAA{Hdr: header(name, dns.TypeAAAA, ttl), AAAA: addr.AsSlice()}
	}
	return &dns.A{Hdr: header(name, dns.TypeA, ttl), A: addr.AsSlice()}
}
