package doh_test

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/testenv"
)

const (
	openZone   = "open.example."
	signedZone = "signed.example."
)

// site is a set of real resolvers, each at a known distance.
type site struct {
	dir                      string
	campus, provider, server link
	misses                   atomic.Int32 // queries under a zone that reached its server
}

// newSite starts activedns as the baseline and as dns.ours.example, and Unbound
// as dns.unbound.example. All of them forward to one name server.
func newSite(t *testing.T, program string, campus, provider, server time.Duration) *site {
	s := &site{dir: t.TempDir(), campus: newLink(t, 1, campus), provider: newLink(t, 2, provider), server: newLink(t, 3, server)}
	s.writeCertificate(t)
	anchor := s.serveZones(t)
	s.write(t, "Corefile", `.:53 {
		bind CAMPUS
		hosts {
			FAR dns.ours.example dns.unbound.example
			fallthrough
		}
		cache
		forward . SERVER
	}
	.:53 tls://.:853 quic://.:853 https://.:443 {
		bind PROVIDER
		tls DIR/cert.pem DIR/key.pem
		cache
		forward . SERVER {
			prefer_udp
		}
	}`)
	s.write(t, "unbound.conf", `server:
		username: ""
		chroot: ""
		pidfile: ""
		use-syslog: no
		interface: PROVIDER@5353
		interface: PROVIDER@8853
		interface: PROVIDER@8443
		tls-port: 8853
		https-port: 8443
		tls-service-pem: DIR/cert.pem
		tls-service-key: DIR/key.pem
		access-control: 198.18.0.0/15 allow
		aggressive-nsec: yes
		infra-cache-min-rtt: 2000
		trust-anchor: "`+anchor+`"
	forward-zone:
		name: "."
		forward-addr: SERVER
	`)
	for _, args := range [][]string{{program, "serve", "-c", s.path("Corefile")}, {testenv.Need(t, "unbound"), "-d", "-c", s.path("unbound.conf")}} {
		cmd := testenv.Command(args[0], args[1:]...)
		cmd.Stderr = t.Output()
		testenv.Start(t, cmd)
	}
	await(t, s.campus.near, 53)
	for _, port := range []uint16{53, 443, 853, 8443} {
		await(t, s.provider.near, port)
	}
	return s
}

func await(t *testing.T, addr netip.Addr, port uint16) {
	var err error
	for range 600 {
		var conn net.Conn
		conn, err = net.Dial("tcp", netip.AddrPortFrom(addr, port).String())
		if err == nil {
			check(t, conn.Close())
			return
		}
		time.Sleep(50 * time.Millisecond)
	}
	t.Fatal(err)
}

func (s *site) path(name string) string { return filepath.Join(s.dir, name) }

func (s *site) write(t *testing.T, name, text string) {
	text = strings.NewReplacer("CAMPUS", s.campus.near.String(), "PROVIDER", s.provider.near.String(),
		"FAR", s.provider.far.String(), "SERVER", s.server.far.String(), "DIR", s.dir).Replace(text)
	check(t, os.WriteFile(s.path(name), []byte(text), 0o600))
}

func (s *site) writeCertificate(t *testing.T) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	check(t, err)
	cert := &x509.Certificate{DNSNames: []string{"dns.ours.example", "dns.unbound.example"}, NotAfter: time.Now().Add(time.Hour)}
	der, err := x509.CreateCertificate(rand.Reader, cert, cert, key.Public(), key)
	check(t, err)
	secret, err := x509.MarshalPKCS8PrivateKey(key)
	check(t, err)
	check(t, os.WriteFile(s.path("cert.pem"), pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der}), 0o600))
	check(t, os.WriteFile(s.path("key.pem"), pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: secret}), 0o600))
}

// serveZones serves a zone with a wildcard, and a signed one that holds only its
// apex. It returns the key of the second.
func (s *site) serveZones(t *testing.T) string {
	key := &dns.DNSKEY{
		Hdr:   dns.RR_Header{Name: signedZone, Rrtype: dns.TypeDNSKEY, Class: dns.ClassINET, Ttl: 300},
		Flags: dns.ZONE | dns.SEP, Protocol: 3, Algorithm: dns.ED25519,
	}
	secret, err := key.Generate(256)
	check(t, err)
	signed := func(text string) []dns.RR {
		rr, err := dns.NewRR(text)
		check(t, err)
		now := uint32(time.Now().Unix())
		sig := &dns.RRSIG{Hdr: dns.RR_Header{Ttl: 300}, Algorithm: key.Algorithm, KeyTag: key.KeyTag(), SignerName: signedZone, Inception: now - 60, Expiration: now + 3600}
		check(t, sig.Sign(secret.(crypto.Signer), []dns.RR{rr}))
		return []dns.RR{rr, sig}
	}
	keys, soa := signed(key.String()), signed(signedZone+" 300 SOA ns.example. admin.example. 1 1 1 1 300")
	denial := append(signed(fmt.Sprintf("%s 300 NSEC %[1]s SOA RRSIG NSEC DNSKEY", signedZone)), soa...)

	conn, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(s.server.near, 53)))
	check(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	server := &dns.Server{PacketConn: conn, Handler: dns.HandlerFunc(func(w dns.ResponseWriter, query *dns.Msg) {
		reply, q := new(dns.Msg).SetReply(query).SetEdns0(1232, true), query.Question[0]
		reply.Authoritative, reply.RecursionAvailable = true, true
		if q.Qtype == dns.TypeA {
			s.misses.Add(1)
		}
		switch {
		case q.Name == signedZone:
			reply.Answer = map[uint16][]dns.RR{dns.TypeDNSKEY: keys, dns.TypeSOA: soa}[q.Qtype]
		case dns.IsSubDomain(signedZone, q.Name):
			reply.Rcode, reply.Ns = dns.RcodeNameError, denial
		case dns.IsSubDomain(openZone, q.Name) && q.Qtype == dns.TypeA:
			reply.Answer = []dns.RR{&dns.A{Hdr: dns.RR_Header{Name: q.Name, Rrtype: dns.TypeA, Class: dns.ClassINET, Ttl: 300}, A: net.IPv4(192, 0, 2, 1)}}
		}
		_ = w.WriteMsg(reply)
	})}
	go func() { _ = server.ActivateAndServe() }()
	return strings.ReplaceAll(key.String(), "\t", " ")
}
