package recursion

import (
	"fmt"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/admin"
	"github.com/activedns/activedns/internal/testenv"
)

const (
	floodTime  = 20 * time.Second
	otherRate  = 500 // queries a second for other names, each of them new
	floodedAt  = "127.0.0.1:5300"
	floodCache = "32MB"
)

// floodRoot delegates dead.com to a server that never replies, and answers for all else itself.
func floodRoot(w dns.ResponseWriter, query *dns.Msg) {
	reply, question := new(dns.Msg).SetReply(query), query.Question[0]
	record := func(text string) []dns.RR {
		rr, _ := dns.NewRR(text)
		return []dns.RR{rr}
	}
	reply.Authoritative = !dns.IsSubDomain("dead.com.", question.Name)
	switch {
	case !reply.Authoritative:
		reply.Ns, reply.Extra = record("dead.com. NS ns.dead.com."), record("ns.dead.com. A 127.0.0.3")
	case question.Name == "." && question.Qtype == dns.TypeNS:
		reply.Answer, reply.Extra = record(". NS root."), record("root. A 127.0.0.2")
	case question.Name == "root.":
		reply.Answer = record("root. A 127.0.0.2")
	default:
		reply.Answer = record(question.Name + " A 192.0.2.1")
	}
	_ = w.WriteMsg(reply)
}

// atRate calls send at a steady rate for floodTime.
func atRate(rate int, send func(n int)) {
	for began, n := time.Now(), 0; time.Since(began) < floodTime; time.Sleep(time.Millisecond) {
		for due := int(time.Since(began).Seconds() * float64(rate)); n < due; n++ {
			send(n)
		}
	}
}

// TestFlood needs a machine that keeps up with the rate, so it runs only when asked.
func TestFlood(t *testing.T) {
	floodRate, _ := strconv.Atoi(os.Getenv("FLOOD_RATE"))
	if floodRate <= 0 {
		t.Skip("it runs with FLOOD_RATE set to some queries a second")
	}
	if !testenv.Sealed(t) {
		return
	}
	pid := startFlooded(t, floodRoot, floodCache)
	flood, err := net.Dial("udp", floodedAt)
	if err != nil {
		t.Fatal(err)
	}
	defer flood.Close()

	var load sync.WaitGroup
	load.Go(func() {
		atRate(floodRate, func(n int) {
			packet, _ := new(dns.Msg).SetQuestion(fmt.Sprintf("r%d.dead.com.", n), dns.TypeA).Pack()
			_, _ = flood.Write(packet)
		})
	})
	var asked, answered atomic.Int64
	atRate(otherRate, func(n int) {
		load.Go(func() {
			asked.Add(1)
			if reply, err := dns.Exchange(new(dns.Msg).SetQuestion(fmt.Sprintf("www.site%d.com.", n), dns.TypeA), floodedAt); err == nil && len(reply.Answer) == 1 {
				answered.Add(1)
			}
		})
	})
	load.Wait()

	t.Logf("%d of %d other queries were answered; with cache_size %s the process peaked at %d MiB",
		answered.Load(), asked.Load(), floodCache, peakMiB(pid))
	if 1000*answered.Load() < 999*asked.Load() {
		t.Error("that is under 99.9%")
	}
}

func peakMiB(pid int) int {
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	kiB, _ := strconv.Atoi(string(regexp.MustCompile(`VmHWM:\s*(\d+)`).FindSubmatch(status)[1]))
	return kiB >> 10
}

func startFlooded(t *testing.T, root dns.HandlerFunc, cacheSize string) (pid int) {
	listener, err := net.Listen("tcp", "127.0.0.2:53")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = listener.Close() })
	go dns.ActivateAndServe(listener, nil, root) //nolint:errcheck // it ends when its socket is closed
	for addr, handler := range map[string]dns.HandlerFunc{"127.0.0.2:53": root, "127.0.0.3:53": func(dns.ResponseWriter, *dns.Msg) {}} {
		conn, err := net.ListenPacket("udp", addr)
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { _ = conn.Close() })
		go dns.ActivateAndServe(nil, conn, handler) //nolint:errcheck // it ends when its socket is closed
	}
	dir := t.TempDir()
	for name, text := range map[string]string{
		"hints": ". NS root.\nroot. A 127.0.0.2\n",
		"Corefile": fmt.Sprintf(".:5300 {\nactivedns {\ndata %s\n}\nrecurse {\nhints %[1]s/hints\ntrust_anchor off\nminimise off\ncache_size %s\n}\n}\n",
			dir, cacheSize),
	} {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	server := testenv.Command(testenv.Program(t), "serve", "-c", filepath.Join(dir, "Corefile"))
	testenv.Start(t, server)
	for range 600 {
		if status, err := (admin.Client{Addr: admin.DefaultAddr}).Status(t.Context()); err == nil && len(status.FastLane.Listeners) > 0 {
			return server.Process.Pid
		}
		time.Sleep(50 * time.Millisecond)
	}
	t.Fatal("the server did not start")
	return 0
}
