package lane

import (
	"encoding/binary"
	"math"
	"math/rand/v2"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// surveyEvery bounds how often stray queries cause a survey.
	surveyEvery = 5 * time.Second
	// surveyMargin is how many sockets of other processes a survey allows for.
	surveyMargin = 2 * maxSockets
)

// group directs the packets of an SO_REUSEPORT group with a classic BPF program,
// which picks a socket by its place in the group.
//
// The kernel does not tell those places, and moves a socket up when another
// closes. So they are first assumed, and surveyed if queries go astray: a marked
// packet is sent to each place, and our readers report which they got.
type group struct {
	mark       uint32
	nextSurvey atomic.Int64

	mu     sync.Mutex
	conns  []*net.UDPConn // nil once we have left
	theirs int            // CoreDNS's sockets
	places []uint32       // of each of ours
	heard  []bool         // in the latest survey
}

func (g *group) join(conns []*net.UDPConn, theirs int) error {
	g.mark, g.conns, g.theirs, g.heard = rand.Uint32(), conns, theirs, make([]bool, len(conns))
	for i := range conns {
		g.places = append(g.places, uint32(theirs+i))
	}
	// Queries that came before we joined are no sign of anything.
	g.nextSurvey.Store(time.Now().Add(time.Second).UnixNano())
	return g.direct(g.places)
}

func (g *group) setTheirs(theirs int) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.theirs = theirs
}

// leave directs all traffic to CoreDNS's sockets. A place that is gone by the time
// ours have closed makes the kernel choose by its own hash.
func (g *group) leave() {
	g.mu.Lock()
	defer g.mu.Unlock()
	var others []uint32
	for place := uint32(0); len(others) < min(g.theirs, maxSockets); place++ {
		if !slices.Contains(g.places, place) {
			others = append(others, place)
		}
	}
	_ = g.direct(others) // we are closing whatever comes of it
	g.conns = nil
}

// direct spreads queries over some places by their IDs, which reaches every core
// even when there is one client. The program sees the packet from the DNS header on.
func (g *group) direct(places []uint32) error {
	const (
		loadWord  = unix.BPF_LD | unix.BPF_W | unix.BPF_ABS
		loadHalf  = unix.BPF_LD | unix.BPF_H | unix.BPF_ABS
		ifEqual   = unix.BPF_JMP | unix.BPF_JEQ | unix.BPF_K
		modulo    = unix.BPF_ALU | unix.BPF_MOD | unix.BPF_K
		returnA   = unix.BPF_RET | unix.BPF_A
		returnK   = unix.BPF_RET | unix.BPF_K
		markAt    = 4
		idOrPlace = 0
	)
	program := []unix.SockFilter{
		{Code: loadWord, K: markAt},
		{Code: ifEqual, K: g.mark, Jf: 2},
		{Code: loadHalf, K: idOrPlace},
		{Code: returnA},
		{Code: loadHalf, K: idOrPlace},
		{Code: modulo, K: uint32(len(places))},
	}
	for i, place := range places {
		program = append(program, unix.SockFilter{Code: ifEqual, K: uint32(i), Jf: 1}, unix.SockFilter{Code: returnK, K: place})
	}
	program = append(program, unix.SockFilter{Code: returnK, K: math.MaxUint32})
	return control(g.conns[0], func(fd int) error {
		return unix.SetsockoptSockFprog(fd, unix.SOL_SOCKET, unix.SO_ATTACH_REUSEPORT_CBPF,
			&unix.SockFprog{Len: uint16(len(program)), Filter: &program[0]})
	})
}

func (g *group) survey() {
	due, now := g.nextSurvey.Load(), time.Now()
	if now.UnixNano() < due || !g.nextSurvey.CompareAndSwap(due, now.Add(surveyEvery).UnixNano()) {
		return
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	// Another process may have put its own program on the group.
	if g.conns == nil || g.direct(g.places) != nil {
		return
	}
	clear(g.heard)
	self := *g.conns[0].LocalAddr().(*net.UDPAddr)
	if self.IP.IsUnspecified() {
		self.IP = net.IPv4(127, 0, 0, 1)
	}
	conn, err := net.DialUDP("udp", nil, &self)
	if err != nil {
		return
	}
	defer conn.Close()
	packet := make([]byte, headerSize)
	packet[2] = 0x80 // a response, which any DNS server ignores
	binary.BigEndian.PutUint32(packet[4:], g.mark)
	for place := range g.theirs + len(g.places) + surveyMargin {
		binary.BigEndian.PutUint16(packet, uint16(place))
		_, _ = conn.Write(packet) // a lost one leads to another survey
	}
}

// report takes in a packet that reached one of our sockets, if it is a survey's.
// Only the first counts: later ones are for places past the end, and came by chance.
func (g *group) report(socket int, packet []byte) bool {
	if len(packet) != headerSize || binary.BigEndian.Uint32(packet[4:]) != g.mark {
		return false
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.conns != nil && !g.heard[socket] {
		g.heard[socket], g.places[socket] = true, uint32(binary.BigEndian.Uint16(packet))
		_ = g.direct(g.places) // likewise
	}
	return true
}
