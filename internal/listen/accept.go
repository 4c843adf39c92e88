package listen

import (
	"crypto/tls"
	"errors"
	"net"
	"syscall"
	"time"

	"github.com/activedns/activedns/internal/conns"
	"github.com/activedns/activedns/internal/socket"
)

// acceptPause follows an error, which would otherwise come again at once.
const acceptPause = 10 * time.Millisecond

// Streams returns a listener for TCP, TLS or HTTPS, which owns the socket.
func Streams(ln *net.TCPListener, settings Settings) *Listener {
	l := newListener(settings, ln.Addr())
	l.stop = func() { _ = ln.Close() }
	from := acceptor{ln, l}
	if settings.Scheme == HTTPS {
		l.run = func() { l.serveHTTP(from) }
		return l
	}
	l.run = func() {
		for {
			conn, err := from.Accept()
			if err != nil {
				return
			}
			go serveStream(conn)
		}
	}
	return l
}

// acceptor gives the connections that are admitted, inside TLS where that is due.
type acceptor struct {
	*net.TCPListener
	listener *Listener
}

// tcpConn is a socket that leaves its pools when it is closed.
type tcpConn struct {
	*net.TCPConn
	client  *client
	proxied *proxied // nil unless it is from a proxy
}

func (c *tcpConn) Close() error {
	c.client.End()
	return nil
}

func (a acceptor) Accept() (net.Conn, error) {
	l := a.listener
	for {
		conn, err := a.AcceptTCP()
		if errors.Is(err, net.ErrClosed) {
			return nil, err
		}
		if err != nil {
			if errors.Is(err, syscall.EMFILE) {
				freeFiles()
			}
			time.Sleep(acceptPause)
			continue
		}
		c := l.admit(conn.RemoteAddr(), func() { _ = conn.Close() })
		if c == nil {
			continue
		}
		// The idle timeout finds a peer that has gone. Probes would only wake phones.
		_, _ = conn.SetKeepAlive(false), conn.SetWriteBuffer(sendBuffer)
		socket.GiveUpAfter(conn, 2*l.Write)
		s, admitted := l.service.Load(), &tcpConn{TCPConn: conn, client: c}
		if s.Proxies.Has(conns.AddrOf(conn.RemoteAddr())) {
			admitted.proxied = new(proxied)
		}
		if s.TLS != nil {
			return tls.Server(admitted, s.TLS), nil
		}
		return admitted, nil
	}
}

// beneath returns the socket of a connection that an acceptor gave.
func beneath(conn net.Conn) *tcpConn {
	if secure, ok := conn.(*tls.Conn); ok {
		conn = secure.NetConn()
	}
	return conn.(*tcpConn)
}
