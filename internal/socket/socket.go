// Package socket sets and reads the options of listening sockets that package net does not.
package socket

import (
	"errors"
	"net"
	"net/netip"
	"syscall"

	"golang.org/x/sys/unix"
)

// Buffer is what is asked for a UDP socket. It rides out a burst of 10,000 queries, or
// a pause of the garbage collector.
const Buffer = 4 << 20

// Enlarge asks for Buffer in both directions. The kernel may grant less.
func Enlarge(conn *net.UDPConn) {
	_, _ = conn.SetReadBuffer(Buffer), conn.SetWriteBuffer(Buffer)
	forceBuffer(conn)
}

// Control runs a system call on a socket.
func Control(conn syscall.Conn, do func(fd int) error) error {
	raw, err := conn.SyscallConn()
	if err != nil {
		return err
	}
	return ControlRaw(raw, do)
}

// ControlRaw is Control for a socket that is being opened.
func ControlRaw(raw syscall.RawConn, do func(fd int) error) error {
	var failed error
	err := raw.Control(func(fd uintptr) { failed = do(int(fd)) })
	return errors.Join(err, failed)
}

// Shared opens a socket whose port others may share, on an address that the host need
// not have yet: a routing daemon may add an anycast address only once we are healthy.
var Shared = net.ListenConfig{Control: func(_, _ string, raw syscall.RawConn) error {
	return ControlRaw(raw, func(fd int) error {
		bindFreely(fd)
		return unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_REUSEPORT, 1)
	})
}}

// Absent reports whether the host lacks an address.
func Absent(addr netip.Addr) bool {
	conn, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(addr, 0)))
	if err == nil {
		_ = conn.Close()
	}
	return errors.Is(err, syscall.EADDRNOTAVAIL)
}
