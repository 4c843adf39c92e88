package probe

import (
	"net"
	"time"

	"golang.org/x/sys/unix"
)

// fromKernel returns the round trip of a connection, which owes nothing to how busy
// this process is, and whether a segment had to be sent again. It is zero if unknown.
func fromKernel(conn *net.TCPConn) (rtt time.Duration, resent bool) {
	if raw, err := conn.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) {
			if info, err := unix.GetsockoptTCPInfo(int(fd), unix.IPPROTO_TCP, unix.TCP_INFO); err == nil {
				rtt, resent = time.Duration(info.Rtt)*time.Microsecond, info.Total_retrans > 0
			}
		})
	}
	return rtt, resent
}

// ackAtOnce keeps a server that waits for our acknowledgement (RFC 896) from seeming
// 40 ms slower than it is. It lasts until the next write.
func ackAtOnce(conn *net.TCPConn) {
	if raw, err := conn.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) { _ = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_QUICKACK, 1) })
	}
}
