package dnsclient

import (
	"context"
	"encoding/binary"
	"errors"
	"math/rand/v2"
	"net"
	"net/netip"
	"unsafe"

	"golang.org/x/sys/unix"
)

// socket is a UDP socket that is connected for one exchange. Every query needs a
// new port, and package net takes eleven system calls to get one.
type socket struct {
	fd    int
	ready chan struct{}
	peer  netip.AddrPort
	home  *spares // nil if it cannot be used again
}

// datagramSockets holds a client's idle sockets, which have no port. Making and
// closing a socket costs several times as much as giving it another port.
type datagramSockets struct{ ipv4, ipv6 [spareShards]spares }

// open sends a packet from a new port. from may be the zero value.
func (d *datagramSockets) open(from, to netip.AddrPort, packet []byte) (s *socket, err error) {
	family, home := unix.AF_INET6, &d.ipv6[rand.N(spareShards)]
	if to.Addr().Is4() {
		family, home = unix.AF_INET, &d.ipv4[rand.N(spareShards)]
	}
	if from.IsValid() {
		s, err = newSocket(family, from, nil)
	} else {
		s = home.pop()
		if s == nil {
			s, err = newSocket(family, from, home)
		}
	}
	if err != nil {
		return nil, err
	}
	s.peer = netip.AddrPortFrom(replySource(to.Addr()), to.Port())
	err = s.connect(to)
	if err == nil { // which picks a random port
		_, err = s.call(unix.SYS_WRITE, packet)
	}
	if err != nil {
		s.discard()
		return nil, err
	}
	return s, nil
}

func (s *socket) connect(to netip.AddrPort) error {
	if to.Addr().Zone() != "" {
		return unix.Connect(s.fd, sockaddr(to))
	}
	var raw rawAddr
	raw.set(to)
	_, err := s.call(unix.SYS_CONNECT, raw[:])
	return err
}

// replySource is the address that replies from addr bear. The kernel takes an
// unspecified one for loopback.
func replySource(addr netip.Addr) netip.Addr {
	switch addr {
	case netip.IPv4Unspecified():
		return netip.AddrFrom4([4]byte{127, 0, 0, 1})
	case netip.IPv6Unspecified():
		return netip.IPv6Loopback()
	}
	return addr.WithZone("")
}

func newSocket(family int, from netip.AddrPort, home *spares) (*socket, error) {
	fd, err := unix.Socket(family, unix.SOCK_DGRAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	s := &socket{fd: fd, ready: make(chan struct{}, 1), home: home}
	if from.IsValid() {
		err = unix.Bind(fd, sockaddr(from))
	}
	if err == nil {
		err = s.watch()
	}
	if err != nil {
		s.discard()
		return nil, err
	}
	return s, nil
}

func sockaddr(addr netip.AddrPort) unix.Sockaddr {
	if addr.Addr().Is4() {
		return &unix.SockaddrInet4{Addr: addr.Addr().As4(), Port: int(addr.Port())}
	}
	to := &unix.SockaddrInet6{Addr: addr.Addr().As16(), Port: int(addr.Port())}
	if zone := addr.Addr().Zone(); zone != "" {
		if link, err := net.InterfaceByName(zone); err == nil {
			to.ZoneId = uint32(link.Index)
		}
	}
	return to
}

// receive calls take with each packet that comes, until it returns true.
func (s *socket) receive(ctx context.Context, take func([]byte) bool) error {
	for {
		select {
		case <-s.ready:
		case <-ctx.Done():
			return ctx.Err()
		}
		if err := s.drain(ctx, take); !errors.Is(err, unix.EAGAIN) {
			return err
		}
	}
}

func (s *socket) drain(ctx context.Context, take func([]byte) bool) error {
	buffer := datagrams.Get().(*[maxDatagram]byte)
	defer datagrams.Put(buffer)
	for {
		// A packet from the last peer can land just as a socket changes ports.
		if n, from, err := s.read(buffer[:]); err != nil || from == s.peer && take(buffer[:n]) {
			return err
		}
		if ctx.Err() != nil {
			return ctx.Err() // a stream of forgeries must not hold us
		}
	}
}

func (s *socket) read(buffer []byte) (n int, from netip.AddrPort, err error) {
	var raw rawAddr
	size := uint32(len(raw))
	got, _, errno := unix.RawSyscall6(unix.SYS_RECVFROM, uintptr(s.fd), uintptr(unsafe.Pointer(unsafe.SliceData(buffer))), uintptr(len(buffer)),
		0, uintptr(unsafe.Pointer(&raw)), uintptr(unsafe.Pointer(&size)))
	if errno != 0 {
		return 0, from, errno
	}
	return int(got), raw.addrPort(), nil
}

// rawAddr is a sockaddr_in or a sockaddr_in6.
type rawAddr [unix.SizeofSockaddrInet6]byte

func (a *rawAddr) set(to netip.AddrPort) {
	family, at := uint16(unix.AF_INET6), a[8:8]
	if to.Addr().Is4() {
		family, at = unix.AF_INET, a[4:4]
	}
	binary.NativeEndian.PutUint16(a[:], family)
	binary.BigEndian.PutUint16(a[2:], to.Port())
	_, _ = to.Addr().AppendBinary(at)
}

func (a *rawAddr) addrPort() netip.AddrPort {
	addr := netip.AddrFrom16([16]byte(a[8:24]))
	if binary.NativeEndian.Uint16(a[:]) == unix.AF_INET {
		addr = netip.AddrFrom4([4]byte(a[4:8]))
	}
	return netip.AddrPortFrom(addr, binary.BigEndian.Uint16(a[2:]))
}

// close gives up the port.
func (s *socket) close() {
	if s.home == nil || !s.disconnect() || !s.home.keep(s) {
		s.discard()
	}
}

// disconnect reports whether the socket is as good as new: it has no port, and no
// packet or error waits in it. Linux frees a port that connect picked when the
// socket is connected to AF_UNSPEC.
func (s *socket) disconnect() bool {
	var raw rawAddr
	if _, err := s.call(unix.SYS_CONNECT, raw[:]); err != nil {
		return false
	}
	size := uint32(len(raw))
	_, _, errno := unix.RawSyscall(unix.SYS_GETSOCKNAME, uintptr(s.fd), uintptr(unsafe.Pointer(&raw)), uintptr(unsafe.Pointer(&size)))
	if errno != 0 || raw.addrPort().Port() != 0 {
		return false
	}
	_, _, err := s.read(raw[:])
	return errors.Is(err, unix.EAGAIN)
}

// discard also takes the socket out of the epoll instance.
func (s *socket) discard() {
	poller.sockets.Delete(int32(s.fd))
	_, _ = s.call(unix.SYS_CLOSE, nil)
}

// call makes a system call that cannot block. The scheduler is not told, so it
// neither hands the core to another thread nor wakes its monitor.
func (s *socket) call(trap uintptr, buffer []byte) (int, error) {
	n, _, errno := unix.RawSyscall(trap, uintptr(s.fd), uintptr(unsafe.Pointer(unsafe.SliceData(buffer))), uintptr(len(buffer)))
	if errno != 0 {
		return 0, errno
	}
	return int(n), nil
}
