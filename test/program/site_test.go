package program

import (
	"context"
	"net"
	"net/netip"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/table"
	"github.com/activedns/activedns/table/bolt"
)

// One site, whose owner names the far one of its two addresses.
const (
	site = "www.example.com"
	near = "127.53.0.1"
	far  = "127.53.1.1"

	upstreamAddr = "127.0.0.1:5353"
	// siteOptions lets the activedns directive serve those addresses.
	siteOptions = "allow 127.53.0.0/16\nresolvers " + upstreamAddr + "\n"
)

// measuredSite returns a state directory whose table has the site's proofs, as
// found under a CNAME target if there is one. Both addresses accept connections.
func measuredSite(t *testing.T, target string) string {
	now, ttl := time.Now(), 5*time.Minute
	r := &table.Record{
		Key: table.Key{Name: site, Family: table.IPv4}, Status: table.Ready,
		Reference: table.Reference{Addr: netip.MustParseAddr(far), Status: 200}, Checked: now, Measured: now, Asked: now,
	}
	r.Observe(table.Answer{Addrs: []netip.Addr{r.Reference.Addr}, Target: target, TTL: ttl, ChainTTL: ttl, SetTTL: ttl}, now)
	candidate := func(addr, source string, rtt time.Duration) table.Candidate {
		listener, err := net.Listen("tcp", addr+":443")
		must(t, err)
		t.Cleanup(func() { _ = listener.Close() })
		return table.Candidate{
			Addr: netip.MustParseAddr(addr), Target: target, Sources: []string{source}, Seen: now,
			Score: table.Score{Method: table.ICMP, RTT: rtt}, Proof: table.Proof{State: table.Proven, At: now, Until: now.Add(time.Hour)},
		}
	}
	r.Candidates = []table.Candidate{candidate(near, upstreamAddr, 10*time.Millisecond), candidate(far, table.OwnerSource, 80*time.Millisecond)}

	dir := t.TempDir()
	store := bolt.New(filepath.Join(dir, "table.db"))
	_, err := store.Load(context.Background())
	must(t, err)
	must(t, store.Save(context.Background(), table.Batch{Entries: []table.Entry{r.Pack()}}))
	must(t, store.Close())
	return dir
}

// upstream is a resolver that gives every name one address, by way of a CNAME
// record if there is a target. It counts the queries for A records.
func upstream(t *testing.T, listen, target, addr string) *atomic.Int64 {
	asked := new(atomic.Int64)
	conn, err := net.ListenPacket("udp", listen)
	must(t, err)
	started := make(chan struct{})
	server := &dns.Server{PacketConn: conn, NotifyStartedFunc: func() { close(started) }}
	server.Handler = dns.HandlerFunc(func(w dns.ResponseWriter, query *dns.Msg) {
		reply, header := new(dns.Msg).SetReply(query), dns.RR_Header{Name: query.Question[0].Name, Class: dns.ClassINET, Ttl: 300}
		reply.RecursionAvailable = true
		if target != "" {
			header.Rrtype = dns.TypeCNAME
			reply.Answer = append(reply.Answer, &dns.CNAME{Hdr: header, Target: target + "."})
			header.Name = target + "."
		}
		header.Rrtype = dns.TypeA
		if query.Question[0].Qtype == dns.TypeA {
			asked.Add(1)
			reply.Answer = append(reply.Answer, &dns.A{Hdr: header, A: net.ParseIP(addr)})
		}
		_ = w.WriteMsg(reply)
	})
	go func() { _ = server.ActivateAndServe() }()
	<-started
	t.Cleanup(func() { _ = server.Shutdown() })
	return asked
}

// first returns the first address of a reply, or else its rcode.
func first(reply *dns.Msg) string {
	for _, record := range reply.Answer {
		if a, ok := record.(*dns.A); ok {
			return a.A.String()
		}
	}
	return dns.RcodeToString[reply.Rcode]
}

func expectAnswer(t *testing.T, name, want string) {
	t.Helper()
	if reply := ask(t, "53", name); first(reply) != want {
		t.Errorf("want %s:\n%v", want, reply)
	}
}

func awaitSteering(t *testing.T) {
	t.Helper()
	eventually(t, "the site is steered", func() bool { return first(ask(t, "53", site)) == near })
}

// withSite makes a documented Corefile use a state directory from measuredSite.
func withSite(corefile, state string) string {
	return strings.Replace(corefile, "data /var/lib/activedns\n", "data "+state+"\n"+siteOptions, 1)
}
