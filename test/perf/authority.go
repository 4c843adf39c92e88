//go:build linux

package main

import (
	"bytes"
	"cmp"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/miekg/dns"
	"golang.org/x/net/ipv4"

	"github.com/activedns/activedns/internal/pipeline"
)

// authority is every name server and public resolver of a world, on one socket.
type authority struct {
	world
	signer *signer
	conn   *ipv4.PacketConn
	asked  [resolverTier + 1]atomic.Int64
}

func startAuthority(w world) (*authority, error) {
	conn, err := net.ListenUDP("udp4", &net.UDPAddr{Port: 53})
	if err != nil {
		return nil, err
	}
	_ = conn.SetReadBuffer(4 << 20) // as much of that as the system allows
	a := &authority{world: w, signer: newSigner(w), conn: ipv4.NewPacketConn(conn)}
	if err := a.conn.SetControlMessage(ipv4.FlagDst, true); err != nil {
		conn.Close()
		return nil, err
	}
	go a.serve()
	return a, nil
}

func (a *authority) serve() {
	in, out := make([]ipv4.Message, maxBurst), make([]ipv4.Message, 0, maxBurst)
	for i := range in {
		in[i] = ipv4.Message{Buffers: [][]byte{make([]byte, dns.MinMsgSize)}, OOB: ipv4.NewControlMessage(ipv4.FlagDst)}
	}
	for {
		n, err := a.conn.ReadBatch(in, 0)
		if err != nil {
			return
		}
		out = out[:0]
		for _, m := range in[:n] {
			var control ipv4.ControlMessage
			var query dns.Msg
			if control.Parse(m.OOB[:m.NN]) != nil || query.Unpack(m.Buffers[0][:m.N]) != nil || len(query.Question) != 1 {
				continue
			}
			server, _ := netip.AddrFromSlice(control.Dst.To4())
			if !nameServers.Contains(server) || tier(server.As4()[2]) > resolverTier {
				continue
			}
			// Sent back as it came, the control message picks the address that was asked.
			if reply, err := a.respond(server, &query).PackBuffer(m.Buffers[0]); err == nil {
				out = append(out, ipv4.Message{Buffers: [][]byte{reply}, OOB: m.OOB[:m.NN], Addr: m.Addr})
			}
		}
		if a.delay == 0 {
			a.send(out)
			continue
		}
		held := slices.Clone(out)
		for i, m := range held {
			held[i].Buffers, held[i].OOB = [][]byte{bytes.Clone(m.Buffers[0])}, bytes.Clone(m.OOB)
		}
		time.AfterFunc(a.delay, func() { a.send(held) })
	}
}

func (a *authority) send(replies []ipv4.Message) {
	for len(replies) > 0 {
		n, _ := a.conn.WriteBatch(replies, 0) // a reply that cannot be sent is lost
		replies = replies[max(n, 1):]
	}
}

func (a *authority) respond(server netip.Addr, query *dns.Msg) *dns.Msg {
	reply := new(dns.Msg).SetReply(query)
	reply.Compress = true
	q, level := query.Question[0], tier(server.As4()[2])
	a.asked[level].Add(1)
	labels := dns.SplitDomainName(strings.ToLower(q.Name))
	depth := min(int(level), int(zoneTier)) // the labels in the name of this server's zone
	// The parent answers for its own name server, and for the DS record of a child.
	ours := len(labels) == depth+1 && (labels[0] == "ns" || q.Qtype == dns.TypeDS)
	zone := labels[max(len(labels)-depth, 0):]
	if level < zoneTier && len(labels) > depth && !ours && exists(labels[len(labels)-depth-1:]) {
		ns, glue := delegation(labels[len(labels)-depth-1:])
		reply.Ns, reply.Extra = []dns.RR{ns}, []dns.RR{glue}
	} else {
		reply.Authoritative, reply.RecursionAvailable = level != resolverTier, level == resolverTier
		a.answer(reply, server, labels, zone)
	}
	if opt := query.IsEdns0(); opt != nil {
		if opt.Do() && level != resolverTier && a.signs(zone) {
			a.signer.secure(reply, strings.Join(zone, ".")+".")
		}
		reply.SetEdns0(pipeline.UDPSize, opt.Do())
	}
	return reply
}

func (a *authority) answer(reply *dns.Msg, server netip.Addr, labels, zone []string) {
	q := reply.Question[0]
	q.Name = strings.ToLower(q.Name)
	ns, glue := delegation(zone)
	i, isSite := siteOf(labels)
	if isSite && slices.Contains(hosts[:], labels[0]) && target(i) != siteName(i) {
		alias := &dns.CNAME{Hdr: header(q.Name, dns.TypeCNAME), Target: target(i) + "."}
		reply.Answer, q.Name = []dns.RR{alias}, alias.Target
		if reply.Authoritative {
			return
		}
	}
	own := header(q.Name, q.Qtype)
	if strings.HasSuffix(q.Name, ".net.") && isSite {
		own.Ttl = cmp.Or(a.edgeTTL, ttl)
	}
	if !exists(labels) {
		reply.Rcode, q.Qtype = dns.RcodeNameError, dns.TypeNone
	}
	switch {
	case isSite && has(i, q.Qtype):
		reply.Answer = append(reply.Answer, siteRecords(own, a.addrsAt(server, i))...)
	case q.Qtype == dns.TypePTR && len(labels) == 6:
		reply.Answer = []dns.RR{&dns.PTR{Hdr: own, Ptr: "host-" + labels[0] + ".pool.site0000001.com."}}
	case q.Qtype == dns.TypeDNSKEY && len(labels) == len(zone) && a.signs(zone):
		reply.Answer = []dns.RR{a.signer.key(q.Name).DNSKEY}
	case q.Qtype == dns.TypeDS && len(labels) == len(zone)+1 && len(zone) < int(zoneTier) && labels[0] != "ns" && a.signs(labels):
		reply.Answer = []dns.RR{a.signer.key(q.Name).ToDS(dns.SHA256)}
	case q.Qtype == dns.TypeNS && len(labels) == len(zone):
		reply.Answer, reply.Extra = []dns.RR{ns}, []dns.RR{glue}
	case q.Qtype == dns.TypeA && strings.EqualFold(q.Name, ns.Ns):
		reply.Answer = []dns.RR{glue}
	default:
		reply.Ns = []dns.RR{&dns.SOA{Hdr: header(ns.Hdr.Name, dns.TypeSOA), Ns: ns.Ns, Mbox: ns.Ns, Minttl: ttl}}
	}
}

func exists(labels []string) bool {
	return !slices.ContainsFunc(labels, func(label string) bool { return strings.HasPrefix(label, "nx") })
}

func siteRecords(own dns.RR_Header, addrs [2]netip.Addr) []dns.RR {
	switch own.Rrtype {
	case dns.TypeA:
		return []dns.RR{&dns.A{Hdr: own, A: addrs[0].AsSlice()}, &dns.A{Hdr: own, A: addrs[1].AsSlice()}}
	case dns.TypeAAAA:
		return []dns.RR{&dns.AAAA{Hdr: own, AAAA: inIPv6(addrs[0]).AsSlice()}, &dns.AAAA{Hdr: own, AAAA: inIPv6(addrs[1]).AsSlice()}}
	}
	return []dns.RR{&dns.HTTPS{SVCB: dns.SVCB{Hdr: own, Priority: 1, Target: ".", Value: []dns.SVCBKeyValue{&dns.SVCBAlpn{Alpn: []string{"h3", "h2"}}}}}}
}

// addrsAt returns what a server says of name i. The first public resolver
// agrees with the owner, three see nearer edges, and the rest are sent to a few
// addresses that all names share.
func (a *authority) addrsAt(server netip.Addr, i int) [2]netip.Addr {
	n := int(server.As4()[3]) - 1
	switch {
	case tier(server.As4()[2]) != resolverTier || n == 0:
		return a.far(i)
	case n < 4:
		return a.near(i)
	}
	return [2]netip.Addr{a.other(0, n%sharedOthers), a.other(0, n%sharedOthers+1)}
}

// siteOf returns the number that a name's addresses follow from.
func siteOf(labels []string) (int, bool) {
	if len(labels) != 3 {
		return 0, false
	}
	if host := slices.Index(hosts[:], labels[0]); host >= 0 {
		zone, ok := number(labels[1], "site")
		return zone*len(hosts) + host, ok
	}
	if i, ok := number(labels[0], "e"); ok {
		return i, true
	}
	return number(labels[0], "u")
}

// delegation returns the name server of a zone, and its address.
func delegation(zone []string) (*dns.NS, *dns.A) {
	name, server, n := strings.Join(zone, ".")+".", "ns.", 0
	if len(zone) > 0 {
		server = "ns." + name
	}
	if len(zone) == int(zoneTier) {
		n, _ = number(zone[0], "site")
	}
	return &dns.NS{Hdr: header(name, dns.TypeNS), Ns: server},
		&dns.A{Hdr: header(server, dns.TypeA), A: tier(len(zone)).addr(max(n, 0)).AsSlice()}
}

func header(name string, rrtype uint16) dns.RR_Header {
	return dns.RR_Header{Name: name, Rrtype: rrtype, Class: dns.ClassINET, Ttl: ttl}
}
