package dnsclient

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"os"
	"sync"
	"unsafe"

	"golang.org/x/sys/unix"
)

// socket is a connected UDP socket for one exchange. Every query needs a new port,
// and package net takes eleven system calls for what this does in six.
type socket struct {
	fd    int
	ready chan struct{}
}

// poller tells each socket when it can be read.
var poller struct {
	sync.Mutex
	fd      int
	started bool
	sockets map[int32]*socket
}

// openSocket sends a packet from a new socket. from may be the zero value.
func openSocket(from, to netip.AddrPort, packet []byte) (*socket, error) {
	family := unix.AF_INET6
	if to.Addr().Is4() {
		family = unix.AF_INET
	}
	fd, err := unix.Socket(family, unix.SOCK_DGRAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	s := &socket{fd: fd, ready: make(chan struct{}, 1)}
	if from.IsValid() {
		err = unix.Bind(fd, sockaddr(from))
	}
	if err == nil {
		err = unix.Connect(fd, sockaddr(to)) // which picks a random port
	}
	if err == nil {
		_, err = s.call(unix.SYS_WRITE, packet)
	}
	if err == nil {
		err = s.watch()
	}
	if err != nil {
		s.close()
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

func (s *socket) watch() error {
	poller.Lock()
	var err error
	if !poller.started {
		err = startPoller()
	}
	if err == nil {
		poller.sockets[int32(s.fd)] = s
	}
	epoll := poller.fd
	poller.Unlock()
	if err != nil {
		return err
	}
	return unix.EpollCtl(epoll, unix.EPOLL_CTL_ADD, s.fd, &unix.EpollEvent{Events: unix.EPOLLIN | unix.EPOLLET, Fd: int32(s.fd)})
}

// startPoller makes an epoll instance for the life of the process. The runtime's
// own poller waits on it, so it holds no thread.
func startPoller() error {
	fd, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return err
	}
	if err := unix.SetNonblock(fd, true); err != nil {
		return errors.Join(err, unix.Close(fd))
	}
	raw, err := os.NewFile(uintptr(fd), "epoll").SyscallConn()
	if err != nil {
		return err
	}
	poller.fd, poller.started, poller.sockets = fd, true, map[int32]*socket{}
	events := make([]unix.EpollEvent, 256)
	go raw.Read(func(uintptr) bool { //nolint:errcheck // it never returns
		for {
			n, err := unix.EpollWait(fd, events, 0)
			if n > 0 {
				wake(events[:n])
			}
			if n < len(events) && !errors.Is(err, unix.EINTR) {
				return false
			}
		}
	})
	return nil
}

// wake may reach a later socket with the same descriptor, which then finds nothing to read.
func wake(events []unix.EpollEvent) {
	poller.Lock()
	defer poller.Unlock()
	for _, event := range events {
		if s := poller.sockets[event.Fd]; s != nil {
			select {
			case s.ready <- struct{}{}:
			default:
			}
		}
	}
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
		if n, err := s.call(unix.SYS_READ, buffer[:]); err != nil || take(buffer[:n]) {
			return err
		}
		if ctx.Err() != nil {
			return ctx.Err() // a stream of forgeries must not hold us
		}
	}
}

// close also takes the socket out of the epoll instance.
func (s *socket) close() {
	poller.Lock()
	delete(poller.sockets, int32(s.fd))
	poller.Unlock()
	_, _ = s.call(unix.SYS_CLOSE, nil)
}

// call makes a system call that cannot block. The scheduler is not told, so it
// does not hand the core to another thread and back.
func (s *socket) call(trap uintptr, buffer []byte) (int, error) {
	n, _, errno := unix.RawSyscall(trap, uintptr(s.fd), uintptr(unsafe.Pointer(unsafe.SliceData(buffer))), uintptr(len(buffer)))
	if errno != 0 {
		return 0, errno
	}
	return int(n), nil
}
