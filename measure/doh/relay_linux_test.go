package doh_test

import (
	"fmt"
	"net"
	"net/netip"
	"os"
	"strings"
	"sync"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/activedns/activedns/internal/stats"
	"github.com/activedns/activedns/internal/testenv"
)

// A link is a pair of addresses with a round trip between them. What is sent to
// far comes to whoever listens on near.
//
// A proxy could not delay TCP's handshake, which the kernel completes by itself.
// So far lies behind a TUN device, and each packet is held for half the round
// trip and turned back with its addresses swapped. That leaves its checksums right.
type link struct {
	near, far netip.Addr
}

func newLink(t *testing.T, n byte, rtt time.Duration) link {
	l := link{netip.AddrFrom4([4]byte{198, 18, n, 1}), netip.AddrFrom4([4]byte{198, 18, n, 2})}
	device := fmt.Sprint("link", n)
	fd, err := unix.Open("/dev/net/tun", unix.O_RDWR|unix.O_CLOEXEC|unix.O_NONBLOCK, 0)
	if err != nil {
		testenv.Lack(t, "TUN devices: "+err.Error())
	}
	request, err := unix.NewIfreq(device)
	check(t, err)
	request.SetUint16(unix.IFF_TUN | unix.IFF_NO_PI)
	check(t, unix.IoctlIfreq(fd, unix.TUNSETIFF, request))
	tun := os.NewFile(uintptr(fd), device)
	ip := testenv.Command(testenv.Need(t, "ip"), "-batch", "-")
	ip.Stdin = strings.NewReader(fmt.Sprintf("address add %s/24 dev %s\nlink set %[2]s up\n", l.near, device))
	check(t, ip.Run())

	type packet struct {
		due time.Time
		raw []byte
	}
	var running sync.WaitGroup
	held := make(chan packet, 1024)
	running.Go(func() {
		defer close(held)
		for {
			raw := make([]byte, 1500)
			size, err := tun.Read(raw)
			if err != nil {
				return
			}
			if raw[0]>>4 == 4 {
				copy(raw[12:], append(l.far.AsSlice(), l.near.AsSlice()...))
				held <- packet{time.Now().Add(rtt / 2), raw[:size]}
			}
		}
	})
	running.Go(func() {
		for p := range held {
			// Go's timers fire up to a millisecond late.
			for wait := time.Until(p.due); wait > 0; wait = time.Until(p.due) {
				_ = unix.Nanosleep(new(unix.NsecToTimespec(int64(wait))), nil)
			}
			_, _ = tun.Write(p.raw)
		}
	})
	t.Cleanup(func() {
		_ = tun.Close()
		running.Wait()
	})
	return l
}

// echo returns the link's true round trip in milliseconds, which is its delay and
// what the relay adds. One socket gets its own packet back, twice.
func (l link) echo(t *testing.T) float64 {
	conn, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(l.near, 7)))
	check(t, err)
	defer conn.Close()
	check(t, conn.SetDeadline(time.Now().Add(time.Minute)))
	var times []float64
	for range 9 {
		start, packet := time.Now(), []byte{0}
		for range 2 {
			_, err := conn.WriteToUDPAddrPort(packet, netip.AddrPortFrom(l.far, 7))
			check(t, err)
			_, err = conn.Read(packet)
			check(t, err)
		}
		times = append(times, stats.Millis(time.Since(start)))
	}
	return stats.Median(times)
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
