//go:build !linux

package dnsclient

import (
	"context"
	"net"
	"net/netip"
)

// socket is a connected UDP socket for one exchange.
type socket struct{ conn *net.UDPConn }

type datagramSockets struct{}

// open sends a packet from a new socket. from may be the zero value.
func (*datagramSockets) open(from, to netip.AddrPort, packet []byte) (*socket, error) {
	var local *net.UDPAddr
	if from.IsValid() {
		local = net.UDPAddrFromAddrPort(from)
	}
	conn, err := net.DialUDP("udp", local, net.UDPAddrFromAddrPort(to))
	if err != nil {
		return nil, err
	}
	if _, err := conn.Write(packet); err != nil {
		_ = conn.Close()
		return nil, err
	}
	return &socket{conn}, nil
}

// receive calls take with each packet that comes, until it returns true.
func (s *socket) receive(ctx context.Context, take func([]byte) bool) error {
	defer interrupt(ctx, s.conn)()
	buffer := datagrams.Get().(*[maxDatagram]byte)
	defer datagrams.Put(buffer)
	for {
		if n, err := s.conn.Read(buffer[:]); err != nil || take(buffer[:n]) {
			return err
		}
	}
}

func (s *socket) close() { _ = s.conn.Close() }
