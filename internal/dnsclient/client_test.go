package dnsclient

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"testing"
	"time"

	"github.com/miekg/dns"
)

func TestParseServer(t *testing.T) {
	for text, want := range map[string]string{
		"192.0.2.1":                        "192.0.2.1 at 192.0.2.1:53",
		"[2001:db8::1]:5353":               "[2001:db8::1]:5353 at [2001:db8::1]:5353",
		"tls://192.0.2.1":                  "tls://192.0.2.1 at 192.0.2.1:853",
		"tls://DNS.example.@192.0.2.1:885": "tls://dns.example:885 at 192.0.2.1:885",
		"https://[2001:db8::1]":            "https://[2001:db8::1]/dns-query at [2001:db8::1]:443",
		"https://dns.example/p0":           "https://dns.example/p0 at invalid AddrPort",
	} {
		if server, err := ParseServer(text); err != nil || server.String()+" at "+server.Addr.String() != want {
			t.Errorf("%s gives %v at %v (%v), want %s", text, server, server.Addr, err, want)
		}
	}
	for _, text := range []string{"", "dns.example", "192.0.2.1:0", "quic://192.0.2.1", "tls://", "tls://a@b", "https://a:99999"} {
		if _, err := ParseServer(text); err == nil {
			t.Errorf("%q passes", text)
		}
	}
}

func answerTo(query *dns.Msg) *dns.Msg {
	reply := new(dns.Msg).SetReply(query)
	reply.Answer = []dns.RR{&dns.A{Hdr: dns.RR_Header{Name: query.Question[0].Name, Rrtype: dns.TypeA, Class: dns.ClassINET}, A: net.IPv4(192, 0, 2, 1)}}
	return reply
}

func run(t *testing.T, server *dns.Server) {
	started := make(chan struct{})
	server.NotifyStartedFunc = func() { close(started) }
	go func() { _ = server.ActivateAndServe() }()
	<-started
	t.Cleanup(func() { _ = server.Shutdown() })
}

func expectAnswer(t *testing.T, client *Client, server Server) {
	t.Helper()
	query := new(dns.Msg).SetQuestion("example.com.", dns.TypeA)
	if reply, err := client.Exchange(t.Context(), server, query); err != nil || len(reply.Answer) != 1 || reply.Id != query.Id {
		t.Fatalf("%v gives %v, %v", server, reply, err)
	}
}

func TestUDPSkipsWhatIsNotTheReply(t *testing.T) {
	conn, err := net.ListenPacket("udp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	run(t, &dns.Server{PacketConn: conn, Handler: dns.HandlerFunc(func(w dns.ResponseWriter, query *dns.Msg) {
		otherID, otherName, noName := new(dns.Msg).SetReply(query), new(dns.Msg).SetReply(query), new(dns.Msg).SetRcode(query, dns.RcodeNameError)
		otherID.Id++
		otherName.Question[0].Name, noName.Question = "example.org.", nil
		_, _ = w.Write([]byte("noise"))
		for _, reply := range []*dns.Msg{otherID, otherName, noName} {
			_ = w.WriteMsg(reply)
		}
		if query.Question[0].Qtype == dns.TypeA {
			_ = w.WriteMsg(answerTo(query))
		}
	})})
	server := Server{Addr: conn.LocalAddr().(*net.UDPAddr).AddrPort()}
	expectAnswer(t, new(Client), server)

	ctx, cancel := context.WithTimeout(t.Context(), 100*time.Millisecond)
	defer cancel()
	if _, err := new(Client).Exchange(ctx, server, new(dns.Msg).SetQuestion("example.com.", dns.TypeMX)); !errors.Is(err, context.DeadlineExceeded) {
		t.Fatalf("with no true reply, got %v", err)
	}
}

func TestEncrypted(t *testing.T) {
	web := httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		query := new(dns.Msg)
		if body, _ := io.ReadAll(r.Body); query.Unpack(body) != nil || r.URL.Path != "/q" || r.Header.Get("Content-Type") != mediaType {
			http.NotFound(w, r)
			return
		}
		packet, _ := answerTo(query).Pack()
		_, _ = w.Write(packet)
	}))
	defer web.Close()
	listener, err := tls.Listen("tcp", "127.0.0.1:0", &tls.Config{Certificates: web.TLS.Certificates})
	if err != nil {
		t.Fatal(err)
	}
	// It closes each connection after two queries, as real servers do after some.
	run(t, &dns.Server{Listener: listener, MaxTCPQueries: 2, Handler: dns.HandlerFunc(func(w dns.ResponseWriter, query *dns.Msg) {
		_ = w.WriteMsg(answerTo(query))
	})})

	client := &Client{Roots: x509.NewCertPool()}
	defer client.Close()
	client.Roots.AddCert(web.Certificate())
	for _, server := range []Server{
		{Transport: TLS, Addr: netip.MustParseAddrPort(listener.Addr().String()), Name: "example.com"},
		{Transport: HTTPS, Addr: netip.MustParseAddrPort(web.Listener.Addr().String()), Name: "example.com", Path: "/q"},
	} {
		for range 5 {
			expectAnswer(t, client, server)
		}
		server.Name = "bank.org"
		if _, err := client.Exchange(t.Context(), server, new(dns.Msg).SetQuestion("example.com.", dns.TypeA)); err == nil {
			t.Errorf("%v passes with a certificate for another name", server)
		}
	}
}

func TestConnectionThatHasBeenIdleForLongIsNotUsed(t *testing.T) {
	var kept connections
	for _, idle := range []time.Duration{maxIdleTime, time.Second} {
		conn, _ := net.Pipe()
		kept.idle.push(&idleConn{&dns.Conn{Conn: conn}, time.Now().Add(-idle)}, maxIdleConns)
	}
	if kept.take() == nil || kept.take() != nil {
		t.Error("want the fresh connection, and then none")
	}
}
