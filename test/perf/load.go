//go:build linux

package main

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/activedns/activedns/internal/pipeline"
)

const (
	clients = 4
	// maxBurst is the most datagrams that every kernel cuts from one write.
	maxBurst = 64
	// patience is how long a query may wait before it counts as lost.
	patience = time.Second
	// rest is the generator's sleep when no reply has come. It does not wait on its
	// sockets, because the server would then pay for waking it.
	rest = 30 * time.Microsecond
)

// tally counts what became of the queries of one run.
type tally struct {
	right, wrong, lost int
	elapsed            time.Duration
}

// generator keeps a window of queries in flight.
type generator struct {
	workload
	clients []*client
	next    int // the place in the workload
	burst   []byte
	headers [maxBurst]mmsghdr
	vectors [maxBurst]unix.Iovec
	replies [maxBurst][pipeline.UDPSize]byte
}

// mmsghdr is that of recvmmsg(2).
type mmsghdr struct {
	unix.Msghdr
	size uint32
}

// client is one socket. The low byte of a query's ID is the number of its slot.
type client struct {
	fd    int
	slots []slot
}

type slot struct {
	query []byte
	name  int
	uses  byte      // the high byte of the ID, which tells a late reply from the right one
	sent  time.Time // zero while the slot is free
}

func newGenerator(server netip.AddrPort, load workload, window int) (*generator, error) {
	g := &generator{workload: load}
	for i := range g.headers {
		g.vectors[i].Base = &g.replies[i][0]
		g.vectors[i].SetLen(len(g.replies[i]))
		g.headers[i].Iov = &g.vectors[i]
		g.headers[i].SetIovlen(1)
	}
	sample, _ := load.query(nil, 0)
	for i := range byte(clients) {
		fd, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
		if err == nil {
			g.clients = append(g.clients, &client{fd: fd, slots: make([]slot, window/clients)})
			err = errors.Join(
				unix.Bind(fd, &unix.SockaddrInet4{Addr: [4]byte{127, 0, 1, 1 + i}}),
				unix.Connect(fd, &unix.SockaddrInet4{Addr: server.Addr().As4(), Port: int(server.Port())}),
				// The kernel cuts each write into queries. With sendmmsg, a query would cost
				// as much to send as to answer, and no quick server could be kept busy.
				unix.SetsockoptInt(fd, unix.IPPROTO_UDP, unix.UDP_SEGMENT, len(sample)),
			)
		}
		if err != nil {
			g.close()
			return nil, fmt.Errorf("opening the generator's sockets: %w", err)
		}
	}
	return g, nil
}

func (g *generator) close() {
	for _, c := range g.clients {
		unix.Close(c.fd)
	}
}

// run sends until it has sent that many queries or the time is up, and waits
// for the last replies. The elapsed time ends with the last of them.
func (g *generator) run(queries int, limit time.Duration) (tally, error) {
	var t tally
	began, first := time.Now(), g.next
	for {
		now, before := time.Now(), t.right+t.wrong
		if now.Sub(began) >= limit {
			queries = g.next - first
		}
		for _, c := range g.clients {
			if err := errors.Join(g.receive(c, &t), g.send(c, &t, first+queries, now)); err != nil {
				return t, err
			}
		}
		if t.right+t.wrong > before {
			t.elapsed = time.Since(began)
		} else {
			_ = unix.Nanosleep(&unix.Timespec{Nsec: int64(rest)}, nil)
		}
		if t.right+t.wrong+t.lost == queries {
			return t, nil
		}
	}
}

// send fills the free slots, up to that place in the workload.
func (g *generator) send(c *client, t *tally, end int, now time.Time) error {
	g.burst = g.burst[:0]
	for i := range c.slots {
		s := &c.slots[i]
		if !s.sent.IsZero() && now.Sub(s.sent) > patience {
			s.sent = time.Time{}
			t.lost++
		}
		if s.sent.IsZero() && g.next < end {
			s.query, s.name = g.query(s.query[:0], g.next)
			s.uses++
			s.query[0], s.query[1], s.sent = s.uses, byte(i), now
			g.burst = append(g.burst, s.query...)
			g.next++
		}
	}
	if len(g.burst) == 0 {
		return nil
	}
	_, err := unix.Write(c.fd, g.burst)
	return os.NewSyscallError("sending queries", err)
}

func (g *generator) receive(c *client, t *tally) error {
	n, _, errno := unix.Syscall6(unix.SYS_RECVMMSG,
		uintptr(c.fd), uintptr(unsafe.Pointer(&g.headers)), maxBurst, unix.MSG_DONTWAIT, 0, 0)
	if errno == unix.EAGAIN || errno == unix.EINTR {
		return nil
	} else if errno != 0 {
		return os.NewSyscallError("reading replies", errno)
	}
	for i := range n {
		reply := g.replies[i][:g.headers[i].size]
		if len(reply) < headerSize || int(reply[1]) >= len(c.slots) {
			continue
		}
		s := &c.slots[reply[1]]
		if s.sent.IsZero() || binary.BigEndian.Uint16(reply) != binary.BigEndian.Uint16(s.query) {
			continue
		}
		s.sent = (time.Time{})
		if right(s.query, reply, g.want(s.name)) {
			t.right++
		} else {
			t.wrong++
		}
	}
	return nil
}
