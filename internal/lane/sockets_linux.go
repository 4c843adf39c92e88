package lane

import (
	"errors"
	"net"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"github.com/activedns/activedns/internal/socket"
)

// maxSockets bounds the readers, of which there is one for each core.
const maxSockets = 64

// Sockets shares an address with CoreDNS's own through SO_REUSEPORT, and has the
// kernel send it all of the traffic. Should that fail, queries are only slower.
type Sockets struct {
	conns    []*net.UDPConn
	lane     atomic.Pointer[Lane]
	port     sharedPort
	misses   atomic.Int32
	byClient byClient

	running sync.WaitGroup
}

// Listen opens the sockets beside a number of CoreDNS's own. Each must allow its port to be shared.
func Listen(l *Lane, addr string, theirs int, open func(addr string) (*net.UDPConn, error)) (*Sockets, error) {
	if strings.HasSuffix(addr, ":0") {
		return nil, errors.New("the listener has no fixed port")
	}
	s := new(Sockets)
	s.lane.Store(l)
	var readers []*reader
	for i := range min(runtime.GOMAXPROCS(0), maxSockets) {
		r, err := s.open(addr, i, open)
		if err != nil {
			s.Close()
			return nil, err
		}
		readers = append(readers, r)
	}
	if err := s.port.join(s.conns, theirs); err != nil {
		s.Close()
		return nil, err
	}
	for _, r := range readers {
		s.running.Go(r.run)
	}
	return s, nil
}

func (s *Sockets) open(addr string, index int, open func(string) (*net.UDPConn, error)) (*reader, error) {
	conn, err := open(addr)
	if err != nil {
		return nil, err
	}
	s.conns = append(s.conns, conn)
	socket.Enlarge(conn)
	raw, err := conn.SyscallConn()
	if err != nil {
		return nil, err
	}
	// On a wildcard listener a reply must name the address that was asked.
	local := conn.LocalAddr().(*net.UDPAddr)
	if local.IP.IsUnspecified() {
		level, option := unix.IPPROTO_IPV6, unix.IPV6_RECVPKTINFO // which covers IPv4 on the same socket
		if len(local.IP) == net.IPv4len {
			level, option = unix.IPPROTO_IP, unix.IP_PKTINFO
		}
		if err := socket.Control(conn, func(fd int) error { return unix.SetsockoptInt(fd, level, option, 1) }); err != nil {
			return nil, err
		}
	}
	return newReader(s, conn, raw, index), nil
}

// Overflow returns the packets that were lost for want of the buffer that was asked for.
func (s *Sockets) Overflow() (lost uint64) {
	for _, conn := range s.conns {
		lost += socket.Overflow(conn)
	}
	return lost
}

// HandOver moves the sockets to a new Corefile, and leaves the old replies behind.
func (s *Sockets) HandOver(l *Lane, theirs int) {
	s.lane.Store(l)
	s.port.setTheirs(theirs)
}

// Strayed says that a query has reached a socket of CoreDNS after all.
func (s *Sockets) Strayed() { s.port.survey() }

// StopReading takes in what has already come. Unless another process is to read these
// sockets, it sends the traffic back to CoreDNS.
func (s *Sockets) StopReading(passedOn bool) {
	if !passedOn {
		s.port.leave()
	}
	for _, conn := range s.conns {
		_ = conn.SetReadDeadline(time.Unix(1, 0))
	}
	s.running.Wait()
}

// Close ends the sending of replies too.
func (s *Sockets) Close() {
	for _, conn := range s.conns {
		_ = conn.Close()
	}
}
