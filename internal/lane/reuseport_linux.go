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

	"github.com/activedns/activedns/internal/pipeline"
	"github.com/activedns/activedns/internal/proxy"
	"github.com/activedns/activedns/internal/socket"
)

const (
	// surveyEvery bounds how often stray queries cause a survey.
	surveyEvery = 5 * time.Second
	// surveyMargin is how many sockets of other processes a survey allows for.
	surveyMargin = 2 * maxSockets
)

// sharedPort directs the packets of an SO_REUSEPORT group with a classic BPF program,
// which picks a socket by its place in the group.
//
// The kernel does not tell those places, and moves a socket up when another
// closes. So they are first assumed, and surveyed if queries go astray: a marked
// packet is sent to each place, and our readers report which they got.
type sharedPort struct {
	mark       uint32
	nextSurvey atomic.Int64

	mu     sync.Mutex
	conns  []*net.UDPConn // nil once we have left
	theirs int            // CoreDNS's sockets
	places []uint32       // of each of ours
	heard  []bool         // in the latest survey
}

func (p *sharedPort) join(conns []*net.UDPConn, theirs int) error {
	p.mark, p.conns, p.theirs, p.heard = rand.Uint32(), conns, theirs, make([]bool, len(conns))
	for i := range conns {
		p.places = append(p.places, uint32(theirs+i))
	}
	// Queries that came before we joined are no sign of anything.
	p.nextSurvey.Store(time.Now().Add(time.Second).UnixNano())
	return p.direct(p.places)
}

func (p *sharedPort) setTheirs(theirs int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.theirs = theirs
}

// leave directs all traffic to CoreDNS's sockets. A place that is gone by the time
// ours have closed makes the kernel choose by its own hash.
func (p *sharedPort) leave() {
	p.mu.Lock()
	defer p.mu.Unlock()
	var others []uint32
	for place := uint32(0); len(others) < min(p.theirs, maxSockets); place++ {
		if !slices.Contains(p.places, place) {
			others = append(others, place)
		}
	}
	_ = p.direct(others) // we are closing whatever comes of it
	p.conns = nil
}

// direct spreads queries over some places by their IDs, which reaches every core
// even when there is one client. The program sees the packet from the DNS header on.
// Those that begin with a PROXY header in its place go by chance.
func (p *sharedPort) direct(places []uint32) error {
	const (
		loadWord  = unix.BPF_LD | unix.BPF_W | unix.BPF_ABS
		loadHalf  = unix.BPF_LD | unix.BPF_H | unix.BPF_ABS
		ifEqual   = unix.BPF_JMP | unix.BPF_JEQ | unix.BPF_K
		modulo    = unix.BPF_ALU | unix.BPF_MOD | unix.BPF_K
		returnA   = unix.BPF_RET | unix.BPF_A
		returnK   = unix.BPF_RET | unix.BPF_K
		markAt    = 4
		idOrPlace = 0
		random    = 1<<32 - 0x1000 + 56 // SKF_AD_OFF + SKF_AD_RANDOM
	)
	program := []unix.SockFilter{
		{Code: loadWord, K: markAt},
		{Code: ifEqual, K: p.mark, Jf: 2},
		{Code: loadHalf, K: idOrPlace},
		{Code: returnA},
		{Code: loadHalf, K: idOrPlace},
		{Code: ifEqual, K: uint32(binary.BigEndian.Uint16([]byte(proxy.Signature))), Jf: 1},
		{Code: loadWord, K: random},
		{Code: modulo, K: uint32(len(places))},
	}
	for i, place := range places {
		program = append(program, unix.SockFilter{Code: ifEqual, K: uint32(i), Jf: 1}, unix.SockFilter{Code: returnK, K: place})
	}
	program = append(program, unix.SockFilter{Code: returnK, K: math.MaxUint32})
	return socket.Control(p.conns[0], func(fd int) error {
		return unix.SetsockoptSockFprog(fd, unix.SOL_SOCKET, unix.SO_ATTACH_REUSEPORT_CBPF,
			&unix.SockFprog{Len: uint16(len(program)), Filter: &program[0]})
	})
}

func (p *sharedPort) survey() {
	due, now := p.nextSurvey.Load(), time.Now()
	if now.UnixNano() < due || !p.nextSurvey.CompareAndSwap(due, now.Add(surveyEvery).UnixNano()) {
		return
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	// Another process may have put its own program on the group.
	if p.conns == nil || p.direct(p.places) != nil {
		return
	}
	clear(p.heard)
	self := *p.conns[0].LocalAddr().(*net.UDPAddr)
	if self.IP.IsUnspecified() {
		self.IP = net.IPv4(127, 0, 0, 1)
	}
	conn, err := net.DialUDP("udp", nil, &self)
	if err != nil {
		return
	}
	defer conn.Close()
	packet := make([]byte, pipeline.HeaderSize)
	packet[2] = 0x80 // a response, which any DNS server ignores
	binary.BigEndian.PutUint32(packet[4:], p.mark)
	for place := range p.theirs + len(p.places) + surveyMargin {
		binary.BigEndian.PutUint16(packet, uint16(place))
		_, _ = conn.Write(packet) // a lost one leads to another survey
	}
}

// report takes in a packet that reached one of our sockets, if it is a survey's.
// Only the first counts: later ones are for places past the end, and came by chance.
func (p *sharedPort) report(index int, packet []byte) bool {
	if len(packet) != pipeline.HeaderSize || binary.BigEndian.Uint32(packet[4:]) != p.mark {
		return false
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.conns != nil && !p.heard[index] {
		p.heard[index], p.places[index] = true, uint32(binary.BigEndian.Uint16(packet))
		_ = p.direct(p.places) // likewise
	}
	return true
}
