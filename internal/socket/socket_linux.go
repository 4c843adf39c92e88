package socket

import (
	"net"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// forceBuffer passes net.core.rmem_max, which needs CAP_NET_ADMIN.
func forceBuffer(conn *net.UDPConn) {
	_ = Control(conn, func(fd int) error { return unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, Buffer) })
}

// Overflow returns the packets that the kernel has dropped at a socket, if it has granted
// less than Buffer.
func Overflow(conn *net.UDPConn) uint64 {
	info := memory(conn)
	if info[unix.SK_MEMINFO_RCVBUF] >= Buffer {
		return 0
	}
	return uint64(info[unix.SK_MEMINFO_DROPS])
}

// Queued returns the bytes that wait to be read, as the kernel counts them.
func Queued(conn *net.UDPConn) int { return int(memory(conn)[unix.SK_MEMINFO_RMEM_ALLOC]) }

func memory(conn *net.UDPConn) (info [unix.SK_MEMINFO_VARS]uint32) {
	size := uint32(unsafe.Sizeof(info))
	_ = Control(conn, func(fd int) error {
		_, _, errno := unix.Syscall6(unix.SYS_GETSOCKOPT, uintptr(fd), unix.SOL_SOCKET, unix.SO_MEMINFO, uintptr(unsafe.Pointer(&info)), uintptr(unsafe.Pointer(&size)), 0)
		return errno
	})
	return info
}

// GiveUpAfter has the kernel end a connection whose peer takes no data for so long.
func GiveUpAfter(conn *net.TCPConn, wait time.Duration) {
	_ = Control(conn, func(fd int) error {
		return unix.SetsockoptInt(fd, unix.IPPROTO_TCP, unix.TCP_USER_TIMEOUT, int(wait.Milliseconds()))
	})
}

// AckNow sends an acknowledgement that is being delayed. A peer with Nagle's algorithm
// would hold its next write back for those 40 ms.
func AckNow(conn *net.TCPConn) {
	_ = Control(conn, func(fd int) error { return unix.SetsockoptInt(fd, unix.IPPROTO_TCP, unix.TCP_QUICKACK, 1) })
}

// MaxFiles returns how many descriptors the process may have.
func MaxFiles() int {
	var limit unix.Rlimit
	_ = unix.Getrlimit(unix.RLIMIT_NOFILE, &limit) // it fails only for an unknown resource
	return int(min(limit.Cur, 1<<30))
}

// bindFreely holds for IPv6 too.
func bindFreely(fd int) { _ = unix.SetsockoptInt(fd, unix.IPPROTO_IP, unix.IP_FREEBIND, 1) }
