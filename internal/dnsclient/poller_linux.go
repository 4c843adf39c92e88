package dnsclient

import (
	"errors"
	"os"
	"sync"
	"sync/atomic"
	"unsafe"

	"golang.org/x/sys/unix"
)

// poller tells each socket when it can be read.
var poller struct {
	sockets sync.Map // the *socket of each descriptor

	starting sync.Mutex
	started  atomic.Bool
	fd       int // set before started
}

func (s *socket) watch() error {
	if !poller.started.Load() {
		if err := startPoller(); err != nil {
			return err
		}
	}
	poller.sockets.Store(int32(s.fd), s)
	return unix.EpollCtl(poller.fd, unix.EPOLL_CTL_ADD, s.fd, &unix.EpollEvent{Events: unix.EPOLLIN | unix.EPOLLET, Fd: int32(s.fd)})
}

// startPoller makes an epoll instance for the life of the process. The runtime's
// own poller waits on it, so it holds no thread.
func startPoller() error {
	poller.starting.Lock()
	defer poller.starting.Unlock()
	if poller.started.Load() {
		return nil
	}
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
	poller.fd = fd
	poller.started.Store(true)
	events := make([]unix.EpollEvent, 256)
	go raw.Read(func(uintptr) bool { //nolint:errcheck // it never returns
		for {
			n, _, errno := unix.RawSyscall6(unix.SYS_EPOLL_PWAIT, uintptr(fd), uintptr(unsafe.Pointer(&events[0])), uintptr(len(events)), 0, 0, 0)
			if errno == 0 {
				wake(events[:n])
			}
			if errno != unix.EINTR && n != uintptr(len(events)) {
				return false
			}
		}
	})
	return nil
}

// wake may reach a later socket with the same descriptor, which then finds nothing to read.
func wake(events []unix.EpollEvent) {
	for _, event := range events {
		if s, ok := poller.sockets.Load(event.Fd); ok {
			select {
			case s.(*socket).ready <- struct{}{}:
			default:
			}
		}
	}
}
