// Package listen serves DNS to clients over UDP, TCP, TLS, HTTPS and QUIC. It answers the
// queries of a connection side by side, and bounds what a client can make it hold.
//
// A listener and its connections outlive a reload: they are only given a new Service.
package listen

import (
	"crypto/tls"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/conns"
	"github.com/activedns/activedns/internal/pipeline"
	"github.com/activedns/activedns/internal/proxy"
	"github.com/activedns/activedns/internal/workers"
)

// Directive stands in the list of directives of a program that serves with this package.
// A stock CoreDNS must keep its own listeners, since it ends when they do.
const Directive = "_listen"

// AddrKey is where a running Corefile has the address of a plain DNS listener.
type AddrKey struct{}

// Scheme is that of a server block's key.
type Scheme string

// The schemes.
const (
	DNS    Scheme = "dns"
	TLS    Scheme = "tls"
	HTTPS  Scheme = "https"
	QUIC   Scheme = "quic"
	HTTPS3 Scheme = "https3"
)

// Settings cannot change while a listener is open.
type Settings struct {
	Scheme Scheme
	// Read bounds the wait for a handshake or the rest of a query, Write that for a
	// client to take a reply, and Idle that for its next query.
	Read, Write, Idle time.Duration
	// These are zero where there is no limit but the library's.
	MaxQueries int // that one TCP or TLS connection may ever send
	MaxStreams int // of one HTTP/2 or QUIC connection at a time
	MaxBusy    int // queries in progress over all connections
}

// Service is what a listener does under one Corefile.
type Service struct {
	Handler dns.Handler
	Lane    Lane        // nil if there is none; UDP and DoQ do not use it
	TLS     *tls.Config // HTTPS with none is plain HTTP
	MaxSize uint16
	Cookies *pipeline.Cookies
	Proxies proxy.Trusted // QUIC takes no header

	// Admits reports whether an address is a client's. Others get few connections.
	Admits         func(netip.Addr) bool
	MaxConnections int
	// Replied counts a reply by its HTTP status or its DoQ error code.
	Replied func(code int)
	Warn    func(text string)
}

// Lane gives replies again without the handler.
type Lane interface {
	// Answer appends the reply to a packet, and reports whether it has one.
	Answer(out, packet []byte, client netip.AddrPort, local net.Addr) ([]byte, bool)
	// Keeping returns the ResponseWriter through which the handler can offer it one.
	Keeping(*pipeline.Request) dns.ResponseWriter
}

// serve gives the handler a query that a request has accepted.
func (s *Service) serve(r *pipeline.Request, query *dns.Msg) {
	if s.Lane == nil {
		s.Handler.ServeDNS(r, query)
	} else {
		s.Handler.ServeDNS(s.Lane.Keeping(r), query)
	}
}

// Listener is one socket, and the connections that came by it.
type Listener struct {
	Settings
	addr    net.Addr
	udp     *net.UDPConn // nil for TCP
	service atomic.Pointer[Service]
	workers *workers.Pool
	clients conns.Pool
	others  conns.Pool // strangers, who are not held to MaxConnections
	busy    atomic.Int32
	closing atomic.Bool

	tooMany, overload problem

	// These are the transport's.
	run          func()
	stop, finish func() // before and after the last replies
	start        sync.Once
}

func newListener(settings Settings, addr net.Addr) *Listener {
	return &Listener{Settings: settings, addr: addr, clients: conns.Pool{Grace: grace}, workers: workers.New(), stop: func() {}, finish: func() {}}
}

// Addr returns that of the socket.
func (l *Listener) Addr() net.Addr { return l.addr }

// Serve starts the listener, or moves it and its connections to another service.
func (l *Listener) Serve(s *Service) {
	if s.TLS != nil {
		s.TLS = s.TLS.Clone()
		s.TLS.NextProtos = protocols[l.Scheme]
	}
	before := l.service.Swap(s)
	// Open connections have shown no certificate, or one that may no longer be trusted.
	if before != nil && s.TLS != nil && (before.TLS == nil || s.TLS.ClientAuth != before.TLS.ClientAuth || !s.TLS.ClientCAs.Equal(before.TLS.ClientCAs)) {
		l.clients.Shed(0)
	}
	l.clients.Shed(s.MaxConnections)
	l.start.Do(func() {
		watchFiles()
		go l.run()
	})
}

// protocols has none for DoT, since Go would turn away a client that offers only others.
var protocols = map[Scheme][]string{HTTPS: {"h2", "http/1.1"}, QUIC: {"doq"}, HTTPS3: {"h3"}}

// Close takes no more queries, answers those in progress, and ends the connections.
func (l *Listener) Close() {
	l.closing.Store(true)
	l.stop()
	drain(&l.busy)
	if l.Scheme != DNS && l.clients.Len() > 0 {
		time.Sleep(lastWrites)
	}
	l.clients.Shed(0)
	l.others.Shed(0)
	l.finish()
	l.workers.Close()
}

func drain(count *atomic.Int32) {
	for began := time.Now(); count.Load() > 0 && time.Since(began) < DrainWait; {
		time.Sleep(5 * time.Millisecond)
	}
}

func (l *Listener) request(transport pipeline.Transport, packet []byte, local, remote net.Addr, send func([]byte) error) *pipeline.Request {
	s := l.service.Load()
	return &pipeline.Request{
		Link:   pipeline.Link{Transport: transport, Client: conns.AddrOf(remote), MaxSize: s.MaxSize, Idle: l.Idle, Cookies: s.Cookies},
		Packet: packet, Local: local, Remote: remote, Send: send,
	}
}

func (l *Listener) answer(r *pipeline.Request) {
	if query := r.Accept(); query != nil {
		l.service.Load().serve(r, query)
	}
}
