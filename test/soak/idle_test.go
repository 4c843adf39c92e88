//go:build linux

package soak

import (
	"flag"
	"fmt"
	"net"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/miekg/dns"
	"github.com/quic-go/quic-go"
	"golang.org/x/sync/errgroup"

	"github.com/activedns/activedns/internal/listen/listentest"
	"github.com/activedns/activedns/internal/testenv"
)

var (
	idle     = flag.Int("idle", 0, "hold this many idle connections, such as 20000")
	idleWays = flag.String("ways", "tls,http2,quic", "the kinds of idle connections, which share their number")
)

var cached = listentest.Query("www.good.com.", dns.TypeA)

// hold opens connections from 200 addresses, and asks once on each.
func (r *resolver) hold(way string, n int) []*listentest.Client {
	clients := make([]*listentest.Client, n)
	shared := sync.OnceValue(func() *quic.Transport {
		conn, _ := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 4, 1)})
		return &quic.Transport{Conn: conn}
	})
	var dialing errgroup.Group
	dialing.SetLimit(8)
	for i := range clients {
		dialing.Go(func() (err error) {
			if way == "quic" || way == "http3" {
				clients[i] = &listentest.Client{Timeout: 30 * time.Second}
				err = clients[i].DialQUIC(shared(), way, at(way))
			} else {
				clients[i], err = listentest.Dial(way, fmt.Sprint("127.0.4.", 1+i%200), at(way))
			}
			if err == nil {
				_, err = clients[i].Exchange(cached)
			}
			return err
		})
	}
	if err := dialing.Wait(); err != nil {
		r.Fatal(way, ": ", err)
	}
	return clients
}

func alive(clients []*listentest.Client) (n int) {
	for _, c := range clients {
		if reply, err := c.Ask(cached); err == nil && len(reply.Answer) == 1 {
			n++
		}
	}
	return n
}

func TestIdle(t *testing.T) {
	if *idle == 0 {
		t.Skip("it runs only with a flag such as -idle 20000")
	}
	if !testenv.Sealed(t) {
		return
	}
	r, ways := startResolver(t, "timeouts {\nidle 10m\n}"), strings.Split(*idleWays, ",")
	var all []*listentest.Client
	for i, way := range ways {
		all = append(all, r.hold(way, (*idle+i)/len(ways))...)
		t.Logf("with %s: %d connections, %.0f MiB", way, len(all), r.memory("VmRSS"))
	}
	time.Sleep(15 * time.Second)
	if n := alive(all); n != *idle {
		t.Errorf("%d of %d connections still answer", n, *idle)
	}
	t.Logf("the peak was %.0f MiB", r.memory("VmHWM"))
}
