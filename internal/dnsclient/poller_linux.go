package dnsclient

import (
	"errors"
	"os"
	"sync"
	"sync/atomic"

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
	for _, event := range events {
		if s, ok := poller.sockets.Load(event.Fd); ok {
			select {
			case s.(*socket).ready <- struct{}{}:
			default:
			}
		}
	}
}
