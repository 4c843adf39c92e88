package lane

import (
	"errors"
	"net"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/coredns/coredns/plugin/pkg/reuseport"
	"golang.org/x/sys/unix"
)

const (
	// maxSockets bounds the readers, of which there is one for each core.
	maxSockets = 64
	// socketBuffer rides out a pause of the garbage collector. The kernel may grant less.
	socketBuffer = 4 << 20
	// ageEvery is how long an unused template is kept, at the least.
	ageEvery = time.Minute
)

// sockets shares an address with CoreDNS's own through SO_REUSEPORT, and has the
// kernel send it all of the traffic. Should that fail, queries are only slower.
type sockets struct {
	conns  []*net.UDPConn
	lane   atomic.Pointer[lane]
	group  group
	misses *pool

	closing chan struct{}
	running sync.WaitGroup
}

// listen opens the sockets beside a number of CoreDNS's own.
func listen(l *lane, theirs int) (*sockets, error) {
	addr := strings.TrimPrefix(l.server.Addr, "dns://")
	if strings.HasSuffix(addr, ":0") {
		return nil, errors.New("the listener has no fixed port")
	}
	s := &sockets{misses: newPool(), closing: make(chan struct{})}
	s.lane.Store(l)
	var readers []*reader
	for i := range min(runtime.GOMAXPROCS(0), maxSockets) {
		r, err := s.open(addr, i)
		if err != nil {
			s.close()
			return nil, err
		}
		readers = append(readers, r)
	}
	if err := s.group.join(s.conns, theirs); err != nil {
		s.close()
		return nil, err
	}
	for _, r := range readers {
		s.running.Go(r.run)
	}
	s.running.Go(s.tidy)
	return s, nil
}

func (s *sockets) open(addr string, index int) (*reader, error) {
	packets, err := reuseport.ListenPacket("udp", addr)
	if err != nil {
		return nil, err
	}
	conn := packets.(*net.UDPConn)
	s.conns = append(s.conns, conn)
	_, _ = conn.SetReadBuffer(socketBuffer), conn.SetWriteBuffer(socketBuffer)
	// With CAP_NET_ADMIN, net.core.rmem_max is no limit.
	_ = control(conn, func(fd int) error { return unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, socketBuffer) })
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
		if err := control(conn, func(fd int) error { return unix.SetsockoptInt(fd, level, option, 1) }); err != nil {
			return nil, err
		}
	}
	return newReader(s, conn, raw, index), nil
}

func control(conn *net.UDPConn, do func(fd int) error) error {
	raw, err := conn.SyscallConn()
	if err != nil {
		return err
	}
	var failed error
	err = raw.Control(func(fd uintptr) { failed = do(int(fd)) })
	return errors.Join(err, failed)
}

func (s *sockets) tidy() {
	ticker := time.NewTicker(ageEvery)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
			s.lane.Load().cache.age()
		case <-s.closing:
			return
		}
	}
}

// handOver moves the sockets to a new Corefile, and leaves the old replies behind.
func (s *sockets) handOver(l *lane, theirs int) {
	s.lane.Store(l)
	s.group.setTheirs(theirs)
}

func (s *sockets) strayed() { s.group.survey() }

// stopReading sends the traffic back to CoreDNS, and takes in what has already come.
func (s *sockets) stopReading() {
	s.group.leave()
	close(s.closing)
	for _, conn := range s.conns {
		_ = conn.SetReadDeadline(time.Unix(1, 0))
	}
	s.running.Wait()
	s.misses.close()
}

func (s *sockets) close() {
	for _, conn := range s.conns {
		_ = conn.Close()
	}
}
