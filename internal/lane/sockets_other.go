//go:build !linux

package lane

import (
	"errors"
	"net"
)

// Sockets exists only on Linux.
type Sockets struct{}

// Listen fails.
func Listen(*Lane, string, int, func(string) (*net.UDPConn, error)) (*Sockets, error) {
	return nil, errors.New("it needs Linux")
}

// HandOver does nothing.
func (*Sockets) HandOver(*Lane, int) {}

// Overflow is zero.
func (*Sockets) Overflow() uint64 { return 0 }

// Strayed does nothing.
func (*Sockets) Strayed() {}

// StopReading does nothing.
func (*Sockets) StopReading(bool) {}

// Close does nothing.
func (*Sockets) Close() {}
