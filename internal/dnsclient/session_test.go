package dnsclient

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/base64"
	"encoding/binary"
	"errors"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"sync/atomic"
	"testing"

	"github.com/miekg/dns"
	"github.com/quic-go/quic-go"
)

// The first label of a name tells a rig's servers how to behave.
const (
	answered = "www.example.com."
	ignored  = "ignored.example.com."
	hungUp   = "hangup.example.com."
	mistaken = "mistaken.example.com."
)

// rig is a server of each encrypted kind, on loopback.
type rig struct {
	t          *testing.T
	client     *Client
	servers    map[string]Server // by what they negotiate
	handshakes atomic.Int32
	ignoring   chan struct{} // told of each query that gets no reply
}

func newRig(t *testing.T) *rig {
	r := &rig{t: t, client: &Client{Roots: x509.NewCertPool()}, servers: map[string]Server{}, ignoring: make(chan struct{}, 1)}
	config := &tls.Config{VerifyConnection: func(state tls.ConnectionState) error {
		r.handshakes.Add(1)
		if state.DidResume {
			t.Error("a session was resumed")
		}
		return nil
	}}
	add := func(negotiated string, transport Transport, addr net.Addr) {
		r.servers[negotiated] = Server{Transport: transport, Addr: netip.MustParseAddrPort(addr.String()), Name: "example.com", Path: "/q?key=1"}
	}
	for _, version := range []string{"HTTP/1.1", "HTTP/2"} {
		web := httptest.NewUnstartedServer(nil)
		web.Config.Handler, web.Config.ErrorLog = r.serveWeb(web), log.New(io.Discard, "", 0)
		web.EnableHTTP2, web.TLS = version == "HTTP/2", config
		web.StartTLS()
		t.Cleanup(web.Close)
		r.client.Roots.AddCert(web.Certificate())
		config.Certificates = web.TLS.Certificates
		add("TLS 1.3, "+version, HTTPS, web.Listener.Addr())
	}

	old := config.Clone()
	old.MaxVersion = tls.VersionTLS12
	stream, err := tls.Listen("tcp", "127.0.0.1:0", old)
	if err != nil {
		t.Fatal(err)
	}
	run(t, &dns.Server{Listener: stream, Handler: dns.HandlerFunc(func(w dns.ResponseWriter, query *dns.Msg) {
		packet, _ := query.Pack()
		if reply := r.respond(packet, false, func() { _ = w.Close() }); reply != nil {
			_, _ = w.Write(reply)
		}
	})})
	add("TLS 1.2", TLS, stream.Addr())

	config.NextProtos = []string{"doq"}
	listener, err := quic.ListenAddr("127.0.0.1:0", config, &quic.Config{MaxIncomingStreams: 2})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = listener.Close() })
	go func() {
		for conn, err := listener.Accept(t.Context()); err == nil; conn, err = listener.Accept(t.Context()) {
			go r.serveQUIC(conn)
		}
	}()
	add("TLS 1.3, QUIC v1", QUIC, listener.Addr())
	return r
}

func (r *rig) respond(packet []byte, zeroID bool, hangUp func()) []byte {
	query := new(dns.Msg)
	if err := query.Unpack(packet); err != nil || len(packet)%paddingBlock != 0 || zeroID && query.Id != 0 {
		r.t.Errorf("a query of %d bytes has the ID %d (%v)", len(packet), query.Id, err)
		return nil
	}
	switch query.Question[0].Name {
	case ignored:
		r.ignoring <- struct{}{}
		return nil
	case hungUp:
		hangUp()
		return nil
	case mistaken:
		query.Question[0].Name = answered
	}
	reply, _ := answerTo(query).Pack()
	return reply
}

func (r *rig) serveWeb(web *httptest.Server) http.HandlerFunc {
	return func(w http.ResponseWriter, req *http.Request) {
		packet, err := base64.RawURLEncoding.DecodeString(req.FormValue("dns"))
		if err != nil || req.Method != http.MethodGet || req.FormValue("key") != "1" {
			http.NotFound(w, req)
		} else if reply := r.respond(packet, true, web.CloseClientConnections); reply != nil {
			_, _ = w.Write(reply)
		} else {
			<-req.Context().Done()
		}
	}
}

func (r *rig) serveQUIC(conn *quic.Conn) {
	for stream, err := conn.AcceptStream(conn.Context()); err == nil; stream, err = conn.AcceptStream(conn.Context()) {
		framed, err := io.ReadAll(stream) // which returns only if the client ends its side
		if err != nil || len(framed) < 2 || int(binary.BigEndian.Uint16(framed)) != len(framed)-2 {
			return
		}
		if reply := r.respond(framed[2:], true, func() { _ = conn.CloseWithError(doqNoError, "") }); reply != nil {
			_, _ = stream.Write(binary.BigEndian.AppendUint16(nil, uint16(len(reply))))
			_, _ = stream.Write(reply)
			_ = stream.Close()
		}
	}
}

func (r *rig) dial(server Server, connected func()) Session {
	r.t.Helper()
	s, err := r.client.Dial(r.t.Context(), server, connected)
	if err != nil {
		r.t.Fatalf("%v: %v", server, err)
	}
	r.t.Cleanup(s.Close)
	return s
}

func question(name string) *dns.Msg {
	return new(dns.Msg).SetQuestion(name, dns.TypeA).SetEdns0(1232, false)
}

func TestSessionIsOneFullHandshake(t *testing.T) {
	r := newRig(t)
	for negotiated, server := range r.servers {
		for range 2 {
			before, told := r.handshakes.Load(), false
			s := r.dial(server, func() { told = r.handshakes.Load() == before })
			if told != (server.Transport != QUIC) || s.Negotiated() != negotiated {
				t.Errorf("%s: negotiated %q; told of TCP before TLS: %v", negotiated, s.Negotiated(), told)
			}
			query := question(answered)
			sent := query.String()
			for range 10 {
				if reply, err := s.Exchange(t.Context(), query); err != nil || len(reply.Answer) != 1 || reply.Id != query.Id {
					t.Fatalf("%s gives %v, %v", negotiated, reply, err)
				}
			}
			if made := r.handshakes.Load() - before; made != 1 || query.String() != sent {
				t.Errorf("%s: %d handshakes, and the query is now %v", negotiated, made, query)
			}
		}
	}
}

func TestSessionFailures(t *testing.T) {
	r := newRig(t)
	for negotiated, server := range r.servers {
		for name, want := range map[string]error{hungUp: ErrClosed, mistaken: errMismatch, ignored: context.Canceled} {
			ctx, cancel := context.WithCancel(t.Context())
			if name == ignored {
				go func() { <-r.ignoring; cancel() }()
			}
			_, err := r.dial(server, func() {}).Exchange(ctx, question(name))
			cancel()
			if !errors.Is(err, want) || errors.Is(err, ErrClosed) != (name == hungUp) {
				t.Errorf("%s, %s: got %v, want %v", negotiated, name, err, want)
			}
		}
		server.Name = "bank.example"
		if _, err := r.client.Dial(t.Context(), server, func() {}); !errors.As(err, new(x509.HostnameError)) {
			t.Errorf("%s, with a certificate for another name: %v", negotiated, err)
		}
	}
}

// Proxies end a connection after some requests, with GOAWAY or Connection: close.
func TestSessionSeesAGracefulEnd(t *testing.T) {
	for _, h2 := range []bool{false, true} {
		web := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
			reply := answerTo(question(answered))
			reply.Id = 0
			packet, _ := reply.Pack()
			w.Header().Set("Connection", "close")
			_, _ = w.Write(packet)
		}))
		web.EnableHTTP2 = h2
		web.StartTLS()
		t.Cleanup(web.Close)
		r := &rig{t: t, client: &Client{Roots: x509.NewCertPool()}}
		r.client.Roots.AddCert(web.Certificate())
		s := r.dial(Server{Transport: HTTPS, Addr: netip.MustParseAddrPort(web.Listener.Addr().String()), Name: "example.com", Path: "/"}, func() {})
		if _, err := s.Exchange(t.Context(), question(answered)); err != nil {
			t.Fatal(err)
		}
		if _, err := s.Exchange(t.Context(), question(answered)); !errors.Is(err, ErrClosed) {
			t.Errorf("%s: got %v", s.Negotiated(), err)
		}
	}
}

func TestExchangeOverQUIC(t *testing.T) {
	r := newRig(t)
	if reply, err := r.client.Exchange(t.Context(), r.servers["TLS 1.3, QUIC v1"], question(answered)); err != nil || len(reply.Answer) != 1 {
		t.Fatalf("got %v, %v", reply, err)
	}
}

func TestParseSessionServer(t *testing.T) {
	for text, want := range map[string]string{
		"QUIC://DNS.example.@192.0.2.1": "quic://dns.example at 192.0.2.1:853",
		"quic://[2001:db8::1]:8853":     "quic://[2001:db8::1]:8853 at [2001:db8::1]:8853",
		"tls://192.0.2.1":               "tls://192.0.2.1 at 192.0.2.1:853",
	} {
		if server, err := ParseSessionServer(text); err != nil || server.String()+" at "+server.Addr.String() != want {
			t.Errorf("%s gives %v at %v (%v), want %s", text, server, server.Addr, err, want)
		}
	}
	for _, text := range []string{"quic://", "h3://192.0.2.1", "quic://a:0"} {
		if _, err := ParseSessionServer(text); err == nil {
			t.Errorf("%q passes", text)
		}
	}
}
