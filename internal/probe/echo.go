package probe

import (
	"context"
	"errors"
	"math/rand/v2"
	"net"
	"net/netip"
	"os"
	"sync"
	"time"

	"golang.org/x/net/icmp"
	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
)

const (
	// maxEchoes is fewer replies than a socket's buffer holds, so none is lost there.
	maxEchoes = 200
	// echoIdle is how often the socket is closed, if no ping is out.
	echoIdle = 5 * time.Second
)

var errEchoesFull = errors.New("too many pings are out")

// echoes sends single pings from one socket. The watch sends hundreds a second, and a
// pinger with a socket of its own costs ten times as much as its packet.
type echoes struct {
	mu      sync.Mutex
	conn    *icmp.PacketConn // nil while there is none
	waiting map[echo]chan time.Time
}

// echo tells one request from all others, and from a forged reply.
type echo struct {
	to    netip.Addr
	token [16]byte
}

// ping returns zero if no reply comes. from may be the zero value.
func (e *echoes) ping(ctx context.Context, mode PingMode, from, to netip.Addr) (time.Duration, error) {
	request, replied := echo{to: to}, make(chan time.Time, 1)
	for i := range request.token {
		request.token[i] = byte(rand.Uint32())
	}
	conn, err := e.expect(request, replied, mode, from)
	if err != nil {
		return 0, err
	}
	defer e.forget(request)

	message := icmp.Message{Type: ipv6.ICMPTypeEchoRequest, Body: &icmp.Echo{ID: rand.N(1 << 16), Seq: rand.N(1 << 16), Data: request.token[:]}}
	if to.Is4() {
		message.Type = ipv4.ICMPTypeEcho
	}
	packet, _ := message.Marshal(nil) // it fails only for a type of neither family
	var peer net.Addr = &net.UDPAddr{IP: to.AsSlice()}
	if mode == PingRaw {
		peer = &net.IPAddr{IP: to.AsSlice()}
	}
	sent := time.Now()
	if _, err := conn.WriteTo(packet, peer); err != nil {
		return 0, err
	}
	select {
	case at := <-replied:
		return max(at.Sub(sent), 1), nil
	case <-time.After(pingTimeout):
	case <-ctx.Done():
	}
	return 0, nil
}

func (e *echoes) expect(request echo, replied chan time.Time, mode PingMode, from netip.Addr) (*icmp.PacketConn, error) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if len(e.waiting) >= maxEchoes {
		return nil, errEchoesFull
	}
	if e.conn == nil {
		source := ""
		if from.IsValid() {
			source = from.String()
		}
		conn, err := icmp.ListenPacket(mode.network(request.to.Is6()), source)
		if err != nil {
			return nil, err
		}
		e.conn, e.waiting = conn, map[echo]chan time.Time{}
		go e.read(conn, request.to.Is4())
	}
	e.waiting[request] = replied
	return e.conn, nil
}

func (e *echoes) forget(request echo) {
	e.mu.Lock()
	defer e.mu.Unlock()
	delete(e.waiting, request)
}

func (e *echoes) read(conn *icmp.PacketConn, is4 bool) {
	const headerSize = 8
	reply := byte(ipv6.ICMPTypeEchoReply)
	if is4 {
		reply = byte(ipv4.ICMPTypeEchoReply)
	}
	for packet := make([]byte, 256); !e.closeIfIdle(); {
		_ = conn.SetReadDeadline(time.Now().Add(echoIdle))
		for {
			n, peer, err := conn.ReadFrom(packet)
			if errors.Is(err, os.ErrDeadlineExceeded) {
				break
			}
			if body := packet[headerSize:max(n, headerSize)]; err == nil && packet[0] == reply && len(body) == len(echo{}.token) {
				e.deliver(echo{peerAddr(peer), [16]byte(body)}, time.Now())
			}
		}
	}
}

func peerAddr(peer net.Addr) (addr netip.Addr) {
	switch peer := peer.(type) {
	case *net.UDPAddr:
		addr, _ = netip.AddrFromSlice(peer.IP)
	case *net.IPAddr:
		addr, _ = netip.AddrFromSlice(peer.IP)
	}
	return addr.Unmap()
}

func (e *echoes) deliver(reply echo, at time.Time) {
	e.mu.Lock()
	defer e.mu.Unlock()
	select {
	case e.waiting[reply] <- at:
	default: // it is not ours, or a duplicate
	}
}

func (e *echoes) closeIfIdle() bool {
	e.mu.Lock()
	defer e.mu.Unlock()
	if len(e.waiting) > 0 {
		return false
	}
	_ = e.conn.Close()
	e.conn = nil
	return true
}
