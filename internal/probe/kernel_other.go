//go:build !linux

package probe

import (
	"net"
	"time"
)

func fromKernel(*net.TCPConn) (rtt time.Duration, resent bool) { return 0, false }

func ackAtOnce(*net.TCPConn) {}
