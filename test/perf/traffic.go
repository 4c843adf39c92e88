//go:build linux

package main

import (
	"encoding/binary"
	"fmt"
	"log"
	"math/rand/v2"
	"net"
	"net/netip"
	"runtime"
	"slices"
	"strings"
	"sync/atomic"
	"time"
	"unsafe"

	"github.com/miekg/dns"
	"golang.org/x/net/ipv4"
	"golang.org/x/sys/unix"

	"github.com/activedns/activedns/internal/dnsclient"
	"github.com/activedns/activedns/internal/pipeline"
)

const (
	mixNames   = 200_000
	mixClients = 400
	// popularity is the exponent of Zipf's law at which about nine queries in ten are hits.
	popularity = 1.17
	// gentleWindow is how far the queries that warm a server may run ahead of its answers.
	gentleWindow = 2000
	// settled is how long after its first asking a question with a long TTL must be a hit.
	settled = 2 * time.Second
	// wrongShown is how many of a turn's wrong replies are printed.
	wrongShown = 3
)

// traffic is a campus's queries. It is the same in every run.
type traffic struct {
	world
	dice  *rand.Rand
	ranks *rand.Zipf
	first map[dns.Question]time.Time
}

func newTraffic(w world) *traffic {
	dice := rand.New(rand.NewPCG(2, 2))
	return &traffic{w, dice, rand.NewZipf(dice, popularity, 1, mixNames-1), map[dns.Question]time.Time{}}
}

// asking is one query, and what is known of its answer.
type asking struct {
	question     dns.Question
	site         int // -1 if it is for none
	rcode        int
	secure, sure bool // sure says that it must be a hit
	client       net.IP
	packet       []byte
	sent         time.Time
}

func (t *traffic) next(id uint16) *asking {
	rank, client := int(t.ranks.Uint64()), t.dice.IntN(mixClients)
	a := &asking{site: -1, client: net.IPv4(127, 0, byte(2+client/250), byte(1+client%250))}
	name, qtype := siteName(rank), dns.TypeA
	switch roll := t.dice.IntN(100); {
	case roll < 2:
		name, a.rcode = fmt.Sprintf("nx.site%07d.com", rank), dns.RcodeNameError
	case roll < 3:
		name, a.rcode = fmt.Sprintf("nx%d.com", rank), dns.RcodeNameError
	case roll < 4:
		name, a.rcode = fmt.Sprintf("printer.nx%d", rank), dns.RcodeNameError
	case roll < 8:
		name, qtype = fmt.Sprintf("%d.%d.%d.23.in-addr.arpa", rank%200, rank/200%200, rank/40_000), dns.TypePTR
	case roll < 22:
		a.site, qtype = rank, dns.TypeHTTPS
	case roll < 48:
		a.site, qtype = rank, dns.TypeAAAA
	default:
		a.site = rank
	}
	direct, key := a.site < 0 || target(rank) == name, dns.Question{Name: name, Qtype: qtype}
	if _, asked := t.first[key]; !asked {
		t.first[key] = time.Now()
	}
	a.sure = direct && time.Since(t.first[key]) > settled

	// A client keeps to its habits: one in ten sends a cookie, sets DO or mixes the case, and three have no EDNS.
	query, habit := new(dns.Msg).SetQuestion(name+".", qtype), client%10
	if habit >= 3 {
		query.SetEdns0(pipeline.UDPSize, habit == 3)
	}
	switch habit {
	case 3:
		a.secure = direct && a.site >= 0 && t.signs(dns.SplitDomainName(name)[1:])
	case 4:
		query.IsEdns0().Option = []dns.EDNS0{&dns.EDNS0_COOKIE{Code: dns.EDNS0COOKIE, Cookie: fmt.Sprintf("%016x", client)}}
	case 5:
		query.Question[0].Name = strings.Map(func(r rune) rune {
			if 'a' <= r && r <= 'z' && t.dice.IntN(2) == 0 {
				return r + 'A' - 'a'
			}
			return r
		}, name+".")
	}
	query.Id, a.question = id, query.Question[0]
	a.packet, _ = query.Pack() // the names are ours
	return a
}

func (t *traffic) right(a *asking, reply *dns.Msg) bool {
	if reply.Rcode != a.rcode || len(reply.Question) != 1 || reply.Question[0] != a.question || a.secure && !reply.AuthenticatedData {
		return false
	}
	found := slices.ContainsFunc(reply.Answer, func(rr dns.RR) bool { return rr.Header().Rrtype == a.question.Qtype })
	if a.site < 0 {
		return found == (a.rcode == dns.RcodeSuccess)
	}
	stray := func(addr netip.Addr) bool { return !t.serves(addr, a.site) }
	return found == has(a.site, a.question.Qtype) && !slices.ContainsFunc(dnsclient.Addresses(reply, dns.TypeA), stray)
}

// served is how some traffic fared.
type served struct {
	tally
	quick int // the answers that came before a name server's could have
	hits  waits
}

// send plays the next queries at random moments. Unless it is gentle, as a cold server
// needs, it does so whether or not replies come.
func (t *traffic) send(rate int, span time.Duration, gentle bool) (s served, err error) {
	conn, err := net.ListenUDP("udp4", nil)
	if err != nil {
		return s, err
	}
	defer conn.Close()
	raw, err := conn.SyscallConn()
	if err != nil {
		return s, err
	}
	// The kernel's time of a reply leaves out this process's own delays.
	_ = raw.Control(func(fd uintptr) {
		_ = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_TIMESTAMPNS, 1)
		_ = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, 16<<20)
	})
	var flights [1 << 16]atomic.Pointer[asking]
	read := make(chan struct{})
	go func() {
		defer close(read)
		t.receive(conn, &flights, &s)
	}()

	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	sent, began := int(span.Seconds()*float64(rate)), time.Now()
	for n, due := 0, began; n < sent && err == nil; n++ {
		a := t.next(uint16(n))
		for old := &flights[uint16(n-gentleWindow)]; gentle && waiting(old.Load()); due = time.Now() {
			time.Sleep(time.Millisecond)
		}
		due = due.Add(time.Duration(t.dice.ExpFloat64() * float64(time.Second) / float64(rate)))
		if wait := time.Until(due); wait > 0 {
			_ = unix.Nanosleep(new(unix.NsecToTimespec(int64(wait))), nil) // time.Sleep would send them in bursts
		}
		from := (&ipv4.ControlMessage{Src: a.client}).Marshal()
		a.sent = time.Now()
		flights[uint16(n)].Store(a)
		_, _, err = conn.WriteMsgUDPAddrPort(a.packet, from, listenAddr)
	}
	elapsed := time.Since(began)
	_ = conn.SetReadDeadline(time.Now().Add(patience))
	<-read
	s.elapsed, s.lost = elapsed, sent-s.right-s.wrong
	slices.Sort(s.hits.times)
	return s, err
}

func waiting(a *asking) bool { return a != nil && time.Since(a.sent) < patience }

func (t *traffic) receive(conn *net.UDPConn, flights *[1 << 16]atomic.Pointer[asking], s *served) {
	packet, control := make([]byte, pipeline.UDPSize), make([]byte, unix.CmsgSpace(int(unsafe.Sizeof(unix.Timespec{}))))
	for {
		n, _, _, _, err := conn.ReadMsgUDPAddrPort(packet, control)
		if err != nil {
			return
		}
		a := flights[binary.BigEndian.Uint16(packet)].Swap(nil)
		var reply dns.Msg
		if a == nil {
			continue
		} else if reply.Unpack(packet[:n]) != nil || !t.right(a, &reply) {
			s.wrong++
			if s.wrong <= wrongShown {
				log.Printf("a wrong reply:\n%v", &reply)
			}
			continue
		}
		took := time.Unix((*unix.Timespec)(unsafe.Pointer(&control[unix.CmsgLen(0)])).Unix()).Sub(a.sent)
		s.right++
		if took < t.delay {
			s.quick++
		}
		if a.sure {
			s.hits.times = append(s.hits.times, took)
		}
	}
}
