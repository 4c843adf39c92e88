package wire

import (
	"fmt"
	"os"
	"runtime"

	"golang.org/x/sys/unix"
)

const threadNamespace = "/proc/thread-self/ns/net"

// A namespace is a network namespace that only this open file keeps alive.
type namespace struct{ *os.File }

func newNamespace() (*namespace, error) {
	ns := new(namespace)
	return ns, visit(
		func() error { return os.NewSyscallError("unshare", unix.Unshare(unix.CLONE_NEWNET)) },
		func() (err error) {
			ns.File, err = os.Open(threadNamespace)
			return err
		})
}

// do calls f inside the namespace, or not at all.
func (ns *namespace) do(f func() error) error {
	return visit(func() error { return enter(ns.File) }, f)
}

// visit moves the calling goroutine's thread with leave, calls f, and moves the
// thread back. The runtime starts no new thread from a locked one, so no other
// goroutine can end up in the wrong namespace.
func visit(leave, f func() error) error {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	home, err := os.Open(threadNamespace)
	if err != nil {
		return err
	}
	defer home.Close()
	if err := leave(); err != nil {
		return err
	}
	defer func() {
		if err := enter(home); err != nil {
			panic(fmt.Sprintf("wire: a thread cannot leave its namespace: %v", err))
		}
	}()
	return f()
}

func enter(ns *os.File) error {
	return os.NewSyscallError("setns", unix.Setns(int(ns.Fd()), unix.CLONE_NEWNET))
}

// openTUN makes a device that lasts until the file is closed.
func openTUN(name string) (*os.File, error) {
	const path = "/dev/net/tun"
	request, err := unix.NewIfreq(name)
	if err != nil {
		return nil, err
	}
	fd, err := unix.Open(path, unix.O_RDWR|unix.O_CLOEXEC|unix.O_NONBLOCK, 0)
	if err != nil {
		return nil, &os.PathError{Op: "open", Path: path, Err: err}
	}
	request.SetUint16(unix.IFF_TUN | unix.IFF_NO_PI)
	if err := unix.IoctlIfreq(fd, unix.TUNSETIFF, request); err != nil {
		_ = unix.Close(fd)
		return nil, os.NewSyscallError("TUNSETIFF", err)
	}
	// Only now can the descriptor be polled.
	return os.NewFile(uintptr(fd), path), nil
}
