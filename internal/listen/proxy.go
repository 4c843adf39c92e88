package listen

import (
	"io"
	"net"
	"sync"
	"time"

	"github.com/activedns/activedns/internal/proxy"
)

// proxied is the start of a connection from a trusted proxy.
type proxied struct {
	read   sync.Once
	client *net.TCPAddr
	bare   bool   // it began with no header
	ahead  []byte // what was read in search of a header
	err    error
}

// header waits for it, and so is left to the connection's own goroutine.
func (c *tcpConn) header() *proxied {
	p := c.proxied
	p.read.Do(func() {
		_ = c.SetReadDeadline(time.Now().Add(c.client.listener.Read))
		p.client = c.TCPConn.RemoteAddr().(*net.TCPAddr)
		p.ahead, p.err = p.take(c.TCPConn)
		p.bare = p.ahead != nil
	})
	return p
}

func (p *proxied) take(from io.Reader) (ahead []byte, err error) {
	client, ahead, err := proxy.Read(from, p.client.AddrPort())
	p.client = net.TCPAddrFromAddrPort(client)
	return ahead, err
}

// RemoteAddr is the client's, behind a proxy too.
func (c *tcpConn) RemoteAddr() net.Addr {
	if c.proxied == nil {
		return c.TCPConn.RemoteAddr()
	}
	return c.header().client
}

func (c *tcpConn) Read(into []byte) (int, error) {
	switch p := c.proxied; {
	case p == nil:
	case c.header().err != nil:
		return 0, p.err
	case len(p.ahead) > 0:
		n := copy(into, p.ahead)
		p.ahead = p.ahead[n:]
		return n, nil
	}
	return c.TCPConn.Read(into)
}

// headerInTLS takes a header from where dnsdist puts it, unless one came before the handshake.
// A second would be the client's own.
func (s *stream) headerInTLS() error {
	p := beneath(s.conn).proxied
	if p == nil || !p.bare {
		return nil
	}
	_ = s.conn.SetReadDeadline(time.Now().Add(s.listener.Idle))
	start, err := s.in.Peek(len(proxy.Signature))
	if string(start) == proxy.Signature {
		_, err = p.take(s.in)
	}
	return err
}
