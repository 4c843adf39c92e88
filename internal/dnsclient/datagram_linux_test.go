package dnsclient

import (
	"net"
	"net/netip"
	"testing"

	"golang.org/x/sys/unix"
)

func listenUDP(t *testing.T, host string) (*net.UDPConn, netip.AddrPort) {
	conn, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.ParseIP(host)})
	if err != nil {
		t.Skip(err)
	}
	t.Cleanup(func() { _ = conn.Close() })
	return conn, conn.LocalAddr().(*net.UDPAddr).AddrPort()
}

// converse has the server send its replies, and returns the socket, still open.
func converse(t *testing.T, d *datagramSockets, server *net.UDPConn, to netip.AddrPort, replies ...string) (s *socket, port uint16) {
	t.Helper()
	s, err := d.open(netip.AddrPort{}, to, []byte("query"))
	if err != nil {
		t.Fatal(err)
	}
	_, from, err := server.ReadFromUDPAddrPort(make([]byte, 16))
	for _, reply := range replies {
		if err == nil {
			_, err = server.WriteToUDPAddrPort([]byte(reply), from)
		}
	}
	if err != nil {
		t.Fatal(err)
	}
	return s, from.Port()
}

func expectPacket(t *testing.T, s *socket, want string) {
	t.Helper()
	var got string
	if err := s.receive(t.Context(), func(packet []byte) bool { got = string(packet); return true }); err != nil || got != want {
		t.Fatalf("received %q, %v; want %q", got, err, want)
	}
}

func TestASpareSocketTakesANewPort(t *testing.T) {
	for _, host := range []string{"127.0.0.1", "::1"} {
		t.Run(host, func(t *testing.T) {
			server, to := listenUDP(t, host)
			d, ports, sockets := new(datagramSockets), map[uint16]bool{}, map[*socket]bool{}
			for range 100 {
				s, port := converse(t, d, server, to, "reply")
				expectPacket(t, s, "reply")
				s.close()
				ports[port], sockets[s] = true, true
			}
			if len(ports) < 90 || len(sockets) > 50 {
				t.Errorf("100 queries took %d ports and %d sockets", len(ports), len(sockets))
			}
		})
	}
}

func TestOnePeersPacketsNeverReachTheNextExchange(t *testing.T) {
	server, to := listenUDP(t, "127.0.0.1")
	d := new(datagramSockets)
	s, _ := converse(t, d, server, to, "reply", "planted")
	expectPacket(t, s, "reply")
	s.close()
	s, _ = converse(t, d, server, to, "second reply")
	expectPacket(t, s, "second reply")
	s.close()

	// A packet that waits in the socket when its peer changes.
	s, port := converse(t, d, server, to, "planted")
	defer s.close()
	next, nextAddr := listenUDP(t, "127.0.0.1")
	s.peer = nextAddr
	if err := unix.Connect(s.fd, sockaddr(nextAddr)); err != nil {
		t.Fatal(err)
	}
	if _, err := next.WriteToUDPAddrPort([]byte("third reply"), netip.AddrPortFrom(to.Addr(), port)); err != nil {
		t.Fatal(err)
	}
	expectPacket(t, s, "third reply")
}

func TestTheUnspecifiedAddressIsLoopback(t *testing.T) {
	server, to := listenUDP(t, "127.0.0.1")
	s, _ := converse(t, new(datagramSockets), server, netip.AddrPortFrom(netip.IPv4Unspecified(), to.Port()), "reply")
	defer s.close()
	expectPacket(t, s, "reply")
}
