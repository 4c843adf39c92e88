//go:build !linux

package socket

import (
	"net"
	"time"
)

func forceBuffer(*net.UDPConn) {}

// Overflow is known only on Linux.
func Overflow(*net.UDPConn) uint64 { return 0 }

// GiveUpAfter leaves it to the deadlines of writes.
func GiveUpAfter(*net.TCPConn, time.Duration) {}

// AckNow does nothing.
func AckNow(*net.TCPConn) {}

// MaxFiles returns the least that macOS allows a Go program.
func MaxFiles() int { return 10240 }

func bindFreely(int) {}
