package edge

import (
	"cmp"
	"context"
	"crypto/x509"
	"net/netip"
	"slices"
	"strings"

	"github.com/coredns/caddy"
	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/listen"
	"github.com/activedns/activedns/internal/pipeline"
	"github.com/activedns/activedns/table"
)

const (
	// ddrName is what a client asks for to find a resolver's encrypted listeners (RFC 9462 section 4).
	ddrName = "_dns.resolver.arpa."
	ddrTTL  = 300
)

// DDR is what a server block says of that.
type DDR struct {
	Off  bool
	Name string // empty means the first in each certificate
}

// SetDDR is for the server block being set up.
func SetDDR(c *caddy.Controller, d DDR) { instanceOf(c).ddr[c.ServerBlockIndex] = d }

// protocol is a scheme with its ALPN ID (RFC 9461 section 4.1).
type protocol struct {
	scheme listen.Scheme
	alpn   string
}

// protocols puts first what the most clients speak.
var protocols = []protocol{{listen.HTTPS, "h2"}, {listen.TLS, "dot"}, {listen.HTTPS3, "h3"}, {listen.QUIC, "doq"}}

// designated is the encrypted listeners of one scheme, port and certificate.
type designated struct {
	protocol
	port   uint16
	name   string // empty if the certificate has only wildcards
	addrs  []netip.Addr
	admits func(netip.Addr) bool
}

func designations(wants map[place]wanted) (all []designated) {
	for at, want := range wants {
		i := slices.IndexFunc(protocols, func(p protocol) bool { return p.scheme == at.Scheme })
		if i < 0 || want.TLS == nil || len(want.TLS.Certificates) == 0 || want.TLS.Certificates[0].Leaf == nil {
			continue
		}
		addr, leaf := at.addrPort(), want.TLS.Certificates[0].Leaf
		d := designated{protocols[i], addr.Port(), hostName(leaf), reachedAt(addr.Addr(), leaf), want.Admits}
		if same := slices.IndexFunc(all, func(o designated) bool { return o.protocol == d.protocol && o.port == d.port && o.name == d.name }); same >= 0 {
			all[same].addrs = append(all[same].addrs, d.addrs...)
		} else {
			all = append(all, d)
		}
	}
	slices.SortFunc(all, func(a, b designated) int {
		return cmp.Or(slices.Index(protocols, a.protocol)-slices.Index(protocols, b.protocol), cmp.Compare(a.port, b.port))
	})
	return all
}

func hostName(leaf *x509.Certificate) string {
	if i := slices.IndexFunc(leaf.DNSNames, func(name string) bool { return !strings.HasPrefix(name, "*") }); i >= 0 {
		return leaf.DNSNames[i]
	}
	return ""
}

// reachedAt goes by the certificate for a listener on all addresses.
func reachedAt(bound netip.Addr, leaf *x509.Certificate) (addrs []netip.Addr) {
	if bound.IsValid() && !bound.IsUnspecified() {
		return []netip.Addr{bound.WithZone("")}
	}
	for _, ip := range leaf.IPAddresses {
		addr, _ := netip.AddrFromSlice(ip)
		addrs = append(addrs, addr.Unmap())
	}
	return addrs
}

// designate answers the question ahead of a stage that resolves, and so after local data.
func (b *block) designate(next pipeline.Stage) pipeline.Stage {
	return pipeline.StageFunc(func(ctx context.Context, q pipeline.Query) (pipeline.Result, error) {
		question := q.Msg.Question[0]
		if question.Qtype != dns.TypeSVCB || question.Name != ddrName || question.Qclass != dns.ClassINET || b.ddr[b.index].Off {
			return next.Resolve(ctx, q)
		}
		reply := new(dns.Msg).SetReply(q.Msg)
		reply.Authoritative = true
		for _, d := range *cmp.Or(b.designated.Load(), new([]designated)) {
			if name := cmp.Or(b.ddr[b.index].Name, d.name); name != "" && d.admits(q.Client) {
				d.addTo(reply, dns.Fqdn(name), q.Client)
			}
		}
		// With none, the reply is still ours: a forwarder's would send clients past us (section 6.1).
		return pipeline.Result{Reply: reply, Why: pipeline.Local}, nil
	})
}

func (d designated) addTo(reply *dns.Msg, target string, client netip.Addr) {
	header := func(name string, rrtype uint16) dns.RR_Header {
		return dns.RR_Header{Name: name, Rrtype: rrtype, Class: dns.ClassINET, Ttl: ddrTTL}
	}
	addrs := slices.DeleteFunc(slices.Clone(d.addrs), func(addr netip.Addr) bool { return addr.IsLoopback() && !client.IsLoopback() })
	if len(addrs) == 0 && len(d.addrs) > 0 {
		return
	}
	slices.SortFunc(addrs, netip.Addr.Compare)
	values := []dns.SVCBKeyValue{&dns.SVCBAlpn{Alpn: []string{d.alpn}}, &dns.SVCBPort{Port: d.port}}
	var ipv4 dns.SVCBIPv4Hint
	var ipv6 dns.SVCBIPv6Hint
	for _, addr := range slices.Compact(addrs) {
		if addr.Is4() {
			ipv4.Hint = append(ipv4.Hint, addr.AsSlice())
		} else {
			ipv6.Hint = append(ipv6.Hint, addr.AsSlice())
		}
		rr := table.AddressRecord(header(target, table.FamilyOf(addr).Type()), addr)
		if !slices.ContainsFunc(reply.Extra, func(other dns.RR) bool { return dns.IsDuplicate(rr, other) }) {
			reply.Extra = append(reply.Extra, rr)
		}
	}
	if ipv4.Hint != nil {
		values = append(values, &ipv4)
	}
	if ipv6.Hint != nil {
		values = append(values, &ipv6)
	}
	if d.scheme == listen.HTTPS || d.scheme == listen.HTTPS3 {
		values = append(values, &dns.SVCBDoHPath{Template: "/dns-query{?dns}"})
	}
	reply.Answer = append(reply.Answer, &dns.SVCB{Hdr: header(ddrName, dns.TypeSVCB), Priority: uint16(len(reply.Answer) + 1), Target: target, Value: values})
}
