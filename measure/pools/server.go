package pools

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strings"
	"time"

	"github.com/miekg/dns"
	"golang.org/x/net/netutil"

	"github.com/activedns/activedns/internal/clock"
	"github.com/activedns/activedns/internal/dnsclient"
	"github.com/activedns/activedns/internal/pipeline"
)

const (
	maxListeners   = 16
	maxConnections = 256  // over TCP, to one address; the next waits its turn
	maxInHand      = 1024 // queries being answered; the next is dropped
	// patience is the time that a client gets to send a query or take a reply,
	// and that a stop waits for it.
	patience = 2 * time.Second
)

// Server puts an Authority on UDP and TCP. Set its fields, then call Start.
type Server struct {
	Authority *Authority
	Log       *Log
	Clock     clock.Clock

	servers []serving
	inHand  chan struct{}
}

type serving struct {
	*dns.Server
	ended <-chan struct{}
}

// Start listens on each IP[:PORT], or for :PORT on every address of both
// families. After an error, nothing is listening.
func (s *Server) Start(addresses []string) error {
	if !within(len(addresses), maxListeners) {
		return fmt.Errorf("the server needs from 1 to %d addresses to listen on", maxListeners)
	}
	s.inHand = make(chan struct{}, maxInHand)
	for _, address := range addresses {
		if err := s.listen(address); err != nil {
			s.Stop()
			return err
		}
	}
	return nil
}

func (s *Server) listen(address string) error {
	family, address, err := parseListener(address)
	if err != nil {
		return err
	}
	udp, err := net.ListenPacket("udp"+family, address)
	if err != nil {
		return err
	}
	if err := s.activate(&dns.Server{PacketConn: udp}); err != nil {
		return errors.Join(err, udp.Close())
	}
	tcp, err := net.Listen("tcp"+family, address)
	if err != nil {
		return err
	}
	return s.activate(&dns.Server{Listener: impatient{netutil.LimitListener(tcp, maxConnections)}})
}

// parseListener keeps 0.0.0.0 and :: each to its family, so that both can be given.
func parseListener(text string) (family, address string, err error) {
	text = strings.TrimSpace(text)
	if all, err := netip.ParseAddrPort("0.0.0.0" + text); err == nil && text[0] == ':' && all.Port() != 0 {
		return "", text, nil
	}
	server, err := dnsclient.ParseServer(text)
	switch {
	case err != nil || server.Transport != dnsclient.UDP:
		return "", "", fmt.Errorf("%q is not IP, IP:PORT or :PORT", text)
	case server.Addr.Addr().Is4():
		return "4", server.Addr.String(), nil
	}
	return "6", server.Addr.String(), nil
}

func (s *Server) activate(server *dns.Server) error {
	started, ended := make(chan error, 2), make(chan struct{})
	server.Handler, server.UDPSize, server.ReadTimeout = dns.HandlerFunc(s.serve), pipeline.UDPSize, patience
	server.IdleTimeout = func() time.Duration { return patience }
	server.NotifyStartedFunc = func() { started <- nil }
	go func() {
		defer close(ended)
		started <- server.ActivateAndServe()
	}()
	s.servers = append(s.servers, serving{server, ended})
	return <-started
}

// Stop closes the sockets, and waits for the queries in hand.
func (s *Server) Stop() {
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	for _, server := range s.servers {
		// Shutdown can return while the server's own goroutine is still closing the socket.
		if server.ShutdownContext(ctx) == nil {
			<-server.ended
		}
	}
}

func (s *Server) serve(w dns.ResponseWriter, request *dns.Msg) {
	select {
	case s.inHand <- struct{}{}:
		defer func() { <-s.inHand }()
	default:
		return
	}
	var from netip.AddrPort
	room := dns.MaxMsgSize
	switch remote := w.RemoteAddr().(type) {
	case *net.TCPAddr:
		from = remote.AddrPort()
	case *net.UDPAddr:
		// Anyone can forge a source, so no datagram is large.
		from, room = remote.AddrPort(), dns.MinMsgSize
	}
	reply := s.Authority.Answer(s.Log, request, from.Addr(), s.Clock.Now())
	reply.Truncate(room)
	reply.Compress = true
	_ = w.WriteMsg(reply) // the resolver asks again
}

// impatient gives each write a deadline, which miekg/dns leaves out. A client
// that never reads would else hold its connection for ever.
type impatient struct{ net.Listener }

func (l impatient) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	return impatientConn{conn}, nil
}

type impatientConn struct{ net.Conn }

func (c impatientConn) Write(data []byte) (int, error) {
	err := c.SetWriteDeadline(time.Now().Add(patience))
	n := 0
	if err == nil {
		n, err = c.Conn.Write(data)
	}
	if err != nil {
		_ = c.Close()
	}
	return n, err
}
