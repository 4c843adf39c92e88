//go:build linux

package main

import (
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/testenv"
)

func TestRight(t *testing.T) {
	const i = 3 // an alias
	a := &authority{world: world{edges: 64}}
	query := packQuery(siteName(i))
	for name, c := range map[string]struct {
		change func(*dns.Msg)
		want   bool
	}{
		"as given":       {func(*dns.Msg) {}, true},
		"not compressed": {func(m *dns.Msg) { m.Compress = false }, true},
		"one address":    {func(m *dns.Msg) { m.Answer = m.Answer[:2] }, true},
		"no address":     {func(m *dns.Msg) { m.Answer = m.Answer[:1] }, false},
		"other address":  {func(m *dns.Msg) { m.Answer[2].(*dns.A).A = a.near(i)[0].AsSlice() }, false},
		"other name":     {func(m *dns.Msg) { m.Question[0].Name = siteName(i+1) + "." }, false},
		"failure":        {func(m *dns.Msg) { m.Rcode = dns.RcodeServerFailure }, false},
		"truncated":      {func(m *dns.Msg) { m.Truncated = true }, false},
	} {
		reply := a.respond(resolverTier.addr(0), new(dns.Msg).SetQuestion(siteName(i)+".", dns.TypeA))
		c.change(reply)
		wire, err := reply.Pack()
		if err != nil || right(query, wire, a.far(i)) != c.want {
			t.Errorf("%s: want %v (%v)", name, c.want, err)
		}
		for n := range wire {
			if right(query, wire[:n], a.far(i)) {
				t.Errorf("%s: its first %d bytes pass", name, n)
			}
		}
	}
}

func TestBadArguments(t *testing.T) {
	for args, want := range map[string]string{
		"warm": "no part", "hot -servers none": "no server", "-rounds 0 cold": "-rounds must be", "-window 999": "-window must be",
	} {
		if _, err := parse(strings.Fields(args)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v, want %q", args, err, want)
		}
	}
}

// TestHarness runs the program against the world, and looks at no time or rate.
func TestHarness(t *testing.T) {
	if !testenv.Sealed(t) {
		return
	}
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	if checkSealed() == nil {
		t.Fatal("a network with an interface up passes for a new one")
	}
	testenv.Need(t, "taskset")
	must(setUpNetwork())
	b := &bench{options: options{window: 16}, dir: t.TempDir(), program: testenv.Program(t)}
	var err error
	b.cores, err = findCores()
	if err != nil {
		t.Skip(err)
	}
	s := stock{world: world{edges: 64}, names: 40}
	_, stop, err := b.startWorld(s.world)
	must(err)
	defer stop()
	data := filepath.Join(b.dir, "table")
	must(s.write(data))
	p, err := b.start(steered, data)
	must(err)
	defer p.Stop()

	g, err := b.warm(p, repeated(s.names, s.names, s.near), s.names)
	must(p.Explain(err))
	defer g.close()
	for name, c := range map[string]struct {
		load  workload
		right bool
	}{
		"steered":            {g.workload, true},
		"cold":               {unique(s.world, 10), true},
		"taken as unsteered": {repeated(s.names, s.names, s.far), false},
	} {
		g, err := newGenerator(listenAddr, c.load, b.window)
		must(err)
		got, err := g.run(100, time.Minute)
		g.close()
		if err != nil || got.right+got.wrong+got.lost != 100 || (got.right > 0) != c.right || (got.wrong > 0) == c.right {
			t.Errorf("%s: %+v, %v", name, got, err)
		}
	}
	if w, err := timeAnswers(t.Context(), g.workload, steadyGap, 50*time.Millisecond); err != nil || w.failed == len(w.times) {
		t.Errorf("answer times: %+v, %v", w, err)
	}
	if heap, err := memStat("HeapAlloc", true); err != nil || heap == 0 || p.cpu() == 0 || cpuTime(os.Getpid()) == 0 {
		t.Errorf("heap %v, CPU %v: %v", heap, p.cpu(), err)
	}
}

func TestSilenceIsLoss(t *testing.T) {
	silent, err := net.ListenUDP("udp4", net.UDPAddrFromAddrPort(netip.MustParseAddrPort("127.0.0.1:0")))
	if err != nil {
		t.Fatal(err)
	}
	defer silent.Close()
	g, err := newGenerator(silent.LocalAddr().(*net.UDPAddr).AddrPort(), unique(world{edges: 4}, 1), 8)
	if err != nil {
		t.Fatal(err)
	}
	defer g.close()
	if got, err := g.run(8, time.Minute); err != nil || got != (tally{lost: 8}) {
		t.Errorf("%+v, %v", got, err)
	}
}
