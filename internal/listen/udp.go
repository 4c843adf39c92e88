package listen

import (
	"bytes"
	"errors"
	"net"
	"os"
	"time"

	"github.com/miekg/dns"
	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"

	"github.com/activedns/activedns/internal/pipeline"
	"github.com/activedns/activedns/internal/socket"
)

// Packets returns a listener for UDP, QUIC or HTTP/3, which owns the socket.
func Packets(conn *net.UDPConn, settings Settings) *Listener {
	l := newListener(settings, conn.LocalAddr())
	if settings.Scheme == DNS {
		l.useUDP(conn)
	} else {
		l.useQUIC(conn)
	}
	l.udp = conn
	socket.Enlarge(conn)
	return l
}

// Overflow returns the packets that were lost for want of the buffer that was asked for.
func (l *Listener) Overflow() uint64 {
	if l.udp == nil {
		return 0
	}
	return socket.Overflow(l.udp)
}

func (l *Listener) useUDP(conn *net.UDPConn) {
	// On a wildcard listener a reply must name the address that was asked. A socket takes one of these.
	_ = ipv4.NewPacketConn(conn).SetControlMessage(ipv4.FlagDst, true)
	_ = ipv6.NewPacketConn(conn).SetControlMessage(ipv6.FlagDst, true)
	l.stop = func() { _ = conn.SetReadDeadline(time.Unix(1, 0)) }
	l.finish = func() { _ = conn.Close() }
	l.run = func() {
		for buffer := make([]byte, pipeline.MaxUDPQuery); ; {
			n, session, err := dns.ReadFromSessionUDP(conn, buffer)
			if errors.Is(err, os.ErrDeadlineExceeded) || errors.Is(err, net.ErrClosed) {
				return
			}
			if err == nil {
				l.datagram(conn, bytes.Clone(buffer[:n]), session)
			}
		}
	}
}

func (l *Listener) datagram(conn *net.UDPConn, packet []byte, session *dns.SessionUDP) {
	if l.busy.Load() >= maxDatagrams {
		l.overloaded()
		return
	}
	l.busy.Add(1)
	l.workers.Go(func() {
		defer l.busy.Add(-1)
		query, client := l.service.Load().Proxies.Unwrap(packet, session.RemoteAddr().(*net.UDPAddr).AddrPort())
		l.answer(l.request(pipeline.UDP, query, l.addr, net.UDPAddrFromAddrPort(client), func(reply []byte) error {
			_, err := dns.WriteToSessionUDP(conn, reply, session)
			return err
		}))
	})
}
