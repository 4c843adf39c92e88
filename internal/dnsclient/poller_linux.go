package dnsclient

import (
	"errors"
	"os"
	"sync"

	"golang.org/x/sys/unix"
)

// poller tells each socket when it can be read.
var poller struct {
	sync.Mutex
	fd      int
	started bool
	sockets map[int32]*socket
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
