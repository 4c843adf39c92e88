package probe

import (
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"syscall"
	"time"
)

// connectTimeout leaves time for a SYN to be sent again after one second, and on
// Linux from 6.5 on after two.
const connectTimeout = 2500 * time.Millisecond

// Sockets is the real Network.
type Sockets struct {
	// Sources holds the address to send from, for each family that has one.
	Sources []netip.Addr
	// Roots holds the trusted authorities; nil means the system's.
	Roots *x509.CertPool
	// Contact is where the owner of a probed site can reach the operator; it may be empty.
	Contact string

	ping4, ping6 pingAccess
	lag          lagMeter
}

func (s *Sockets) source(to netip.Addr) netip.Addr {
	for _, addr := range s.Sources {
		if addr.Is4() == to.Is4() {
			return addr
		}
	}
	return netip.Addr{}
}

// UnusableSources returns those that this host does not have now. It sends nothing.
func (s *Sockets) UnusableSources() []netip.Addr {
	var unusable []netip.Addr
	for _, addr := range s.Sources {
		conn, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(addr, 0)))
		if err == nil {
			_ = conn.Close()
		} else if errors.Is(err, syscall.EADDRNOTAVAIL) {
			unusable = append(unusable, addr)
		}
	}
	return unusable
}

// Connect implements Network.
func (s *Sockets) Connect(ctx context.Context, addr netip.AddrPort) (time.Duration, error) {
	conn, took, err := s.dial(ctx, addr)
	if err != nil {
		return 0, err
	}
	// A reset leaves no TIME_WAIT behind, of which hundreds a second would use up the ports.
	_ = conn.SetLinger(0)
	_ = conn.Close()
	return took, nil
}

func (s *Sockets) dial(ctx context.Context, addr netip.AddrPort) (*net.TCPConn, time.Duration, error) {
	var began time.Time
	dialer := net.Dialer{
		Timeout:   connectTimeout,
		KeepAlive: -1,
		Control: func(_, _ string, _ syscall.RawConn) error {
			began = time.Now()
			return nil
		},
	}
	if from := s.source(addr.Addr()); from.IsValid() {
		dialer.LocalAddr = net.TCPAddrFromAddrPort(netip.AddrPortFrom(from, 0))
	}
	conn, err := dialer.DialContext(ctx, "tcp", addr.String())
	if err == nil {
		tcp, took := conn.(*net.TCPConn), time.Since(began)
		if rtt, resent := fromKernel(tcp); rtt > 0 && !resent {
			took = min(took, rtt)
		}
		return tcp, took, nil
	}
	var timeout net.Error
	switch {
	case ctx.Err() != nil:
		return nil, 0, ctx.Err()
	case errors.Is(err, syscall.ECONNREFUSED), errors.Is(err, syscall.ECONNRESET):
		return nil, 0, ErrRefused
	case errors.As(err, &timeout) && timeout.Timeout():
		return nil, 0, ErrSilent
	case fromRouter(err) && s.route(addr.Addr()) == nil:
		return nil, 0, ErrSilent
	default:
		return nil, 0, unsent(err)
	}
}

// fromRouter reports whether err is one that an ICMP error causes. The lack of a
// route on this host causes the same ones.
func fromRouter(err error) bool {
	return errors.Is(err, syscall.EHOSTUNREACH) || errors.Is(err, syscall.ENETUNREACH) ||
		errors.Is(err, syscall.EHOSTDOWN) || errors.Is(err, syscall.EACCES)
}

// route checks that this host has a way to addr. It sends nothing.
func (s *Sockets) route(addr netip.Addr) error {
	var from *net.UDPAddr
	if source := s.source(addr); source.IsValid() {
		from = net.UDPAddrFromAddrPort(netip.AddrPortFrom(source, 0))
	}
	conn, err := net.DialUDP("udp", from, net.UDPAddrFromAddrPort(netip.AddrPortFrom(addr, HTTPSPort)))
	if err != nil {
		return err
	}
	return conn.Close()
}

func unsent(err error) error {
	if errno, ok := errors.AsType[syscall.Errno](err); ok {
		err = errno // the rest repeats the address
	}
	return fmt.Errorf("%w: %w", ErrUnsent, err)
}
