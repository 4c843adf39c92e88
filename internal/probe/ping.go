package probe

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"os"
	"runtime"
	"slices"
	"sync"
	"syscall"
	"time"

	probing "github.com/prometheus-community/pro-bing"
	"golang.org/x/net/icmp"
)

// pingTimeout is the wait for the reply to the last echo request.
const pingTimeout = time.Second

var errMayNotPing = errors.New("this process may not ping")

// PingMode is the kind of socket that pings are sent from.
type PingMode string

// The modes, in the order in which they are tried.
const (
	PingUnprivileged PingMode = "unprivileged" // needs net.ipv4.ping_group_range
	PingRaw          PingMode = "raw"          // needs CAP_NET_RAW
	PingDenied       PingMode = "denied"
)

// network is the name of such a socket to icmp.ListenPacket.
func (m PingMode) network(ipv6 bool) string {
	switch {
	case m == PingRaw && ipv6:
		return "ip6:ipv6-icmp"
	case m == PingRaw:
		return "ip4:icmp"
	case ipv6:
		return "udp6"
	}
	return "udp4"
}

// pingAccess remembers what the process may do in one family.
type pingAccess struct {
	echoes echoes

	mu   sync.Mutex
	mode PingMode
}

func (s *Sockets) pingAccess(ipv6 bool) *pingAccess {
	if ipv6 {
		return &s.ping6
	}
	return &s.ping4
}

// PingMode reports how addresses of one family are pinged. It sends nothing.
func (s *Sockets) PingMode(ipv6 bool) PingMode {
	return s.pingAccess(ipv6).find(PingUnprivileged.network(ipv6), PingRaw.network(ipv6))
}

func (a *pingAccess) find(unprivileged, raw string) PingMode {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.mode != "" {
		return a.mode
	}
	if conn, err := icmp.ListenPacket(unprivileged, ""); err == nil {
		a.mode = PingUnprivileged
		_ = conn.Close()
	} else if conn, err := icmp.ListenPacket(raw, ""); err == nil {
		a.mode = PingRaw
		_ = conn.Close()
	} else if errors.Is(err, os.ErrPermission) || errors.Is(err, syscall.EAFNOSUPPORT) {
		a.mode = PingDenied
	} else {
		return PingDenied // for now: there may be descriptors again later
	}
	return a.mode
}

// Ping implements Network.
func (s *Sockets) Ping(ctx context.Context, addr netip.Addr, count int, interval time.Duration) ([]time.Duration, error) {
	mode := s.PingMode(!addr.Is4())
	if mode == PingDenied {
		return nil, unsent(errMayNotPing)
	}
	if count > 1 {
		return s.series(ctx, mode, addr, count, interval)
	}
	switch rtt, err := s.pingAccess(addr.Is6()).echoes.ping(ctx, mode, s.source(addr), addr); {
	case ctx.Err() != nil:
		return nil, ctx.Err()
	case errors.Is(err, errEchoesFull):
		return s.series(ctx, mode, addr, count, interval)
	case err != nil:
		return nil, unsent(err)
	case rtt == 0:
		return nil, nil
	default:
		return []time.Duration{rtt}, nil
	}
}

// series sends its pings from a socket of their own.
func (s *Sockets) series(ctx context.Context, mode PingMode, addr netip.Addr, count int, interval time.Duration) ([]time.Duration, error) {
	pinger := probing.New("")
	pinger.SetIPAddr(&net.IPAddr{IP: addr.AsSlice()})
	pinger.SetPrivileged(mode == PingRaw)
	pinger.Count, pinger.Interval = count, interval
	pinger.Timeout = time.Duration(count-1)*interval + pingTimeout
	if from := s.source(addr); from.IsValid() {
		pinger.Source = from.String()
	}
	var guard sendGuard
	pinger.SetLogger(&guard)
	pinger.OnSendError = func(_ *probing.Packet, err error) { guard.err = err }

	err := errors.Join(pinger.RunWithContext(ctx), guard.err)
	if ctx.Err() != nil {
		return nil, ctx.Err()
	}
	if err != nil {
		return nil, unsent(err)
	}
	// The RTTs come from the wall clock, which may be set back in between.
	return slices.DeleteFunc(pinger.Statistics().Rtts, func(rtt time.Duration) bool { return rtt <= 0 }), nil
}

// sendGuard gets pro-bing out of its loop on a lasting EACCES. That loop heeds
// no cancellation, and calls nothing of ours but Infof. Its goroutine cleans up
// in deferred calls, so ending it there is safe.
type sendGuard struct {
	probing.NoopLogger
	err error
}

func (g *sendGuard) Infof(string, ...any) {
	g.err = syscall.EACCES
	runtime.Goexit()
}
