package lane

import (
	"encoding/binary"
	"net"
	"net/netip"
	"runtime"
	"strconv"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/activedns/activedns/internal/pipeline"
	"github.com/activedns/activedns/internal/socket"
	"github.com/activedns/activedns/internal/workers"
)

const (
	// controlSize holds one IP_PKTINFO or IPV6_PKTINFO.
	controlSize = 64
	// lastBatches bounds the draining of a socket that still gets traffic.
	lastBatches = 256
	// shortYield is what the misses of one batch may take.
	shortYield = time.Millisecond
	// lookEvery is the full batches between two looks at what waits in the socket.
	lookEvery = 8
	// maxMisses bounds the queries that the handler has. More are dropped, as they would
	// be at a full socket. It is above what a pipeline takes, which turns away more fairly.
	maxMisses = 16_384
)

// message is struct mmsghdr.
type message struct {
	unix.Msghdr
	length uint32
}

// slot is the memory for one query and its reply.
type slot struct {
	control       [controlSize / 8]uint64 // aligned for a Cmsghdr
	peer          unix.RawSockaddrInet6   // an IPv4 one is shorter
	inVec, outVec unix.Iovec
	in            [pipeline.MaxUDPQuery]byte
	out           [maxReply]byte
}

// reader serves one socket, a batch to each system call.
type reader struct {
	*Sockets
	conn     *net.UDPConn
	raw      syscall.RawConn
	index    int
	triage   triage
	workers  *workers.Pool
	turnEnds time.Time // until when misses do not make it yield
	// The link of the last link-local client.
	zoneIndex uint32
	zoneName  string

	batch       batch
	slots       [batchSize]slot
	in, out     [batchSize]message
	received    int
	fullBatches int // in a row
	unsent      []message
	// The methods, bound once so that passing them allocates nothing.
	receiveFunc, sendFunc func(fd uintptr) bool
}

func newReader(s *Sockets, conn *net.UDPConn, raw syscall.RawConn, index int) *reader {
	r := &reader{Sockets: s, conn: conn, raw: raw, index: index, workers: workers.New(), received: batchSize}
	r.batch.ring = index
	r.receiveFunc, r.sendFunc = r.receive, r.send
	for i := range r.slots {
		s, in := &r.slots[i], &r.in[i]
		s.inVec.Base, s.outVec.Base = &s.in[0], &s.out[0]
		s.inVec.SetLen(pipeline.MaxUDPQuery)
		in.Name, in.Control, in.Iov = (*byte)(unsafe.Pointer(&s.peer)), (*byte)(unsafe.Pointer(&s.control)), &s.inVec
		in.SetIovlen(1)
	}
	return r
}

func (r *reader) run() {
	defer r.workers.Close()
	for r.raw.Read(r.receiveFunc) == nil {
		r.serve()
	}
	// Only close ends the reading. What is queued by now is still owed an answer.
	for range lastBatches {
		_ = r.raw.Control(func(fd uintptr) { r.receive(fd) })
		if r.received == 0 {
			break
		}
		r.serve()
	}
}

// receive reports false if there is nothing to read. The socket does not block, so
// the scheduler need not hear of the call.
func (r *reader) receive(fd uintptr) bool {
	for i := range r.received {
		r.in[i].Namelen = unix.SizeofSockaddrInet6
		r.in[i].SetControllen(controlSize)
	}
	n, _, errno := unix.RawSyscall6(unix.SYS_RECVMMSG, fd, uintptr(unsafe.Pointer(&r.in[0])), batchSize, unix.MSG_DONTWAIT, 0, 0)
	r.received = int(n)
	if errno != 0 {
		r.received = 0
	}
	return errno != unix.EAGAIN
}

// send reports false if the socket's buffer is full.
func (r *reader) send(fd uintptr) bool {
	for len(r.unsent) > 0 {
		n, _, errno := unix.RawSyscall6(unix.SYS_SENDMMSG, fd, uintptr(unsafe.Pointer(&r.unsent[0])), uintptr(len(r.unsent)), unix.MSG_DONTWAIT, 0, 0)
		switch errno {
		case 0:
			r.unsent = r.unsent[n:]
		case unix.EAGAIN:
			return false
		case unix.EINTR:
		default:
			r.unsent = r.unsent[1:] // that client cannot be reached
		}
	}
	return true
}

func (r *reader) serve() {
	l, b := r.lane.Load(), &r.batch
	for i := range r.received {
		packet, client := l.Proxies.Unwrap(r.slots[i].in[:r.in[i].length], r.slots[i].client())
		l.read(&b.queries[i], packet, client)
	}
	b.begin(l, r.received, r.conn.LocalAddr())
	r.watchBacklog()
	r.unsent = r.out[:0]
	for i := range r.received {
		s, in := &r.slots[i], &r.in[i]
		s.turnAround(int(in.Controllen))
		switch n := b.answer(l, i, s.out[:]); {
		case n > 0:
			s.outVec.SetLen(n)
			reply := *in
			reply.Iov, reply.Flags = &s.outVec, 0
			r.unsent = append(r.unsent, reply)
		case r.port.report(r.index, b.queries[i].packet):
		case r.misses.Load() >= maxMisses, r.triage.drops(r.byClient.of(b.queries[i].client.Addr())):
			dropped.Inc()
			l.dropped.Add(1)
		default:
			r.hand(r.newMiss(l, s, &b.queries[i], int(in.Controllen)))
		}
	}
	yield := len(r.unsent) < r.received && !r.triage.shedding && !b.record.Began.Before(r.turnEnds)
	if len(r.unsent) > 0 {
		hits.Add(float64(len(r.unsent)))
		b.record.Took = time.Since(b.record.Began)
		for i, e := range b.found[:r.received] {
			if e != nil && b.observe(i, r.slots[i].out[:]) {
				yield = true
			}
		}
		_ = r.raw.Write(r.sendFunc) // it fails only once the socket is closed
	}
	// Under load this loop never waits, and the pipeline and the observers would not get the core.
	if yield {
		r.yield()
	}
}

// watchBacklog asks the kernel only after a run of full batches.
func (r *reader) watchBacklog() {
	r.fullBatches++
	if r.received < batchSize {
		r.fullBatches = 0
		r.triage.look(0, r.batch.record.Began)
	} else if r.fullBatches%lookEvery == 0 {
		r.triage.look(socket.Queued(r.conn), r.batch.record.Began)
	}
}

// yield claims as much time as the others then take. Were a busy server's thousands of
// goroutines to run between any two batches, the socket would overflow, hits and all.
func (r *reader) yield() {
	left := time.Now()
	runtime.Gosched()
	if away := time.Since(left); away > shortYield {
		r.turnEnds = left.Add(2 * away)
	}
}

func (r *reader) hand(m *miss) {
	own := r.byClient.of(m.Client)
	own.Add(1)
	r.misses.Add(1)
	m.lane.busy.Add(1)
	r.workers.Go(func() {
		m.serve()
		m.lane.busy.Add(-1)
		r.misses.Add(-1)
		own.Add(-1)
	})
}

func (r *reader) newMiss(l *Lane, s *slot, q *query, controlSize int) *miss {
	client := q.client
	if s.peer.Family == unix.AF_INET6 && s.peer.Scope_id != 0 {
		client = netip.AddrPortFrom(client.Addr().WithZone(r.zone(s.peer.Scope_id)), client.Port())
	}
	back := &wayBack{raw: r.raw, control: s.control, controlSize: controlSize, peer: s.peer}
	return l.newMiss(q, r.conn.LocalAddr(), net.UDPAddrFromAddrPort(client), back.send)
}

// wayBack sends the reply to a miss. Package net would wake the runtime's monitor for it.
type wayBack struct {
	raw         syscall.RawConn
	control     [controlSize / 8]uint64
	controlSize int
	peer        unix.RawSockaddrInet6
}

func (w *wayBack) send(reply []byte) error {
	vector := unix.Iovec{Base: unsafe.SliceData(reply)}
	vector.SetLen(len(reply))
	header := unix.Msghdr{Name: (*byte)(unsafe.Pointer(&w.peer)), Namelen: unix.SizeofSockaddrInet6, Control: (*byte)(unsafe.Pointer(&w.control)), Iov: &vector}
	header.SetIovlen(1)
	header.SetControllen(w.controlSize)
	var errno syscall.Errno
	try := func(fd uintptr) bool {
		_, _, errno = unix.RawSyscall(unix.SYS_SENDMSG, fd, uintptr(unsafe.Pointer(&header)), unix.MSG_DONTWAIT)
		return errno != unix.EAGAIN
	}
	// Control takes no lock, but cannot wait for room.
	err := w.raw.Control(func(fd uintptr) { try(fd) })
	if errno == unix.EAGAIN {
		err = w.raw.Write(try)
	}
	if err == nil && errno != 0 {
		return errno
	}
	return err
}

// zone names a link. For a number, package net would list all links at every send.
func (r *reader) zone(index uint32) string {
	if index != r.zoneIndex {
		r.zoneIndex, r.zoneName = index, strconv.Itoa(int(index))
		if link, err := net.InterfaceByIndex(int(index)); err == nil {
			r.zoneName = link.Name
		}
	}
	return r.zoneName
}

func (s *slot) client() netip.AddrPort {
	port := binary.BigEndian.Uint16((*[2]byte)(unsafe.Pointer(&s.peer.Port))[:])
	if s.peer.Family == unix.AF_INET {
		return netip.AddrPortFrom(netip.AddrFrom4((*unix.RawSockaddrInet4)(unsafe.Pointer(&s.peer)).Addr), port)
	}
	return netip.AddrPortFrom(netip.AddrFrom16(s.peer.Addr).Unmap(), port)
}

// turnAround turns the control message of a query into that of its reply: from
// the same address, by whichever interface the routes choose.
func (s *slot) turnAround(length int) {
	if length == 0 {
		return
	}
	header := (*unix.Cmsghdr)(unsafe.Pointer(&s.control))
	data := unsafe.Add(unsafe.Pointer(header), unix.CmsgLen(0))
	if header.Level == unix.IPPROTO_IP {
		(*unix.Inet4Pktinfo)(data).Ifindex = 0
	} else if info := (*unix.Inet6Pktinfo)(data); !netip.AddrFrom16(info.Addr).IsLinkLocalUnicast() {
		info.Ifindex = 0
	}
}
