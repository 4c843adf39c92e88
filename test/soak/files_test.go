//go:build linux

package soak

import (
	"fmt"
	"net"
	"strings"
	"testing"

	"github.com/miekg/dns"
	"golang.org/x/sys/unix"

	"github.com/activedns/activedns/internal/listen/listentest"
	"github.com/activedns/activedns/internal/testenv"
)

func TestConnectionsLeaveDescriptorsForResolving(t *testing.T) {
	if !testenv.Sealed(t) {
		return
	}
	const files = 256
	r := startResolver(t, "timeouts {\nread 10m\nidle 10m\n}")
	if err := unix.Prlimit(r.pid, unix.RLIMIT_NOFILE, &unix.Rlimit{Cur: files, Max: files}, nil); err != nil {
		t.Fatal(err)
	}
	for network, problem := range []bool{false, true} { // strangers, and then clients
		for i := range 2 * files {
			dialer := net.Dialer{LocalAddr: &net.TCPAddr{IP: net.IPv4(127, 0, byte(9+network), byte(1+i%200))}}
			conn, err := dialer.Dial("tcp", at([]string{"tcp", "tls", "http2"}[i%3]))
			if err == nil { // the server may reset it first
				defer conn.Close()
			}
		}
		for _, way := range listentest.Ways {
			testenv.Eventually(t, "a new name by "+way, func() bool {
				c, err := listentest.Dial(way, "127.0.2.1", at(way))
				if err != nil {
					return false
				}
				defer c.Close()
				reply, err := c.Ask(listentest.Query(fmt.Sprintf("%s.good%d.com.", way, network), dns.TypeA))
				return err == nil && len(reply.Answer) == 1
			})
		}
		status, err := r.admin.Status(t.Context())
		if said := fmt.Sprint(status.Problems); err != nil || strings.Contains(said, "file descriptors") != problem || strings.Contains(said, "internet") {
			t.Errorf("the problems are %s: %v", said, err)
		}
	}
}
