package steering

import (
	"fmt"
	"io"
	"maps"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/activedns/activedns/internal/simnet"
	"github.com/activedns/activedns/internal/simnet/wire"
	"github.com/activedns/activedns/internal/simnet/wire/wiretest"
	"github.com/activedns/activedns/internal/testenv"
)

// The campus is a namespace of this test's own, so these are free.
const (
	dnsAddr     = "127.0.0.1:53"
	metricsAddr = "127.0.0.1:9153"
	adminAddr   = "127.0.0.1:8053"
)

// resolverRate is the default. The Corefile leaves every rate and period alone.
const resolverRate = 20

type setup struct{ redis, forward bool }

// A server is the program under test.
type server struct {
	program, corefile string
	network           *wire.Net
	log               *os.File
	cmd               *exec.Cmd
}

func newServer(t *testing.T, program string, world *simnet.World, network *wire.Net, files wire.Files, setup setup) *server {
	dir := t.TempDir()
	options := []string{
		fmt.Sprintf("data %q", filepath.Join(dir, "data")),
		fmt.Sprintf("seed %q", files.Names),
		fmt.Sprintf("ca %q", files.CA),
		"allow " + strings.Join(simnet.AllowArgs(), " "),
		"resolvers " + strings.Join(world.ResolverArgs(), " "),
	}
	// The other mirrors get the default proof.
	if mirrors := world.Names(simnet.Mirror); len(mirrors) > 0 {
		options = append(options, "verify http "+strings.Join(mirrors[:(len(mirrors)+1)/2], " "))
	}
	if setup.redis {
		wiretest.Inside(t, network, func() { options = append(options, "store redis://"+testenv.Redis(t)+"/0") })
	}
	next := fmt.Sprintf("recurse {\nhints %q\ntrust_anchor off\n}", files.Hints)
	if setup.forward {
		next = "forward . " + world.Forwarder().String()
	}
	text := fmt.Sprintf(".:53 {\nactivedns {\n%s\n}\n%s\nprometheus %s\n}\n", strings.Join(options, "\n"), next, metricsAddr)

	s := &server{program: program, corefile: filepath.Join(dir, "Corefile"), network: network}
	err := os.WriteFile(s.corefile, []byte(text), 0o644)
	if err != nil {
		t.Fatal(err)
	}
	s.log, err = os.Create(filepath.Join(dir, "log"))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		const tail = 3000
		if said, _ := os.ReadFile(s.log.Name()); t.Failed() {
			t.Logf("the program's log ends:\n%s", said[max(len(said)-tail, 0):])
		}
		s.log.Close()
	})
	return s
}

func (s *server) start(t *testing.T) {
	s.cmd = wiretest.Command(s.program, "serve", "-c", s.corefile)
	s.cmd.Stdout, s.cmd.Stderr = s.log, s.log
	wiretest.Inside(t, s.network, func() { testenv.Start(t, s.cmd) })
	for deadline := time.Now().Add(time.Minute); ; time.Sleep(50 * time.Millisecond) {
		conn, err := s.network.Dial(t.Context(), "tcp", dnsAddr)
		if err == nil {
			conn.Close()
			return
		}
		if time.Now().After(deadline) {
			t.Fatalf("the program does not listen: %v", err)
		}
	}
}

func (s *server) stop(t *testing.T) {
	process := s.cmd.Process
	defer time.AfterFunc(time.Minute, func() { _ = process.Kill() }).Stop()
	_ = process.Signal(syscall.SIGTERM)
	if err := s.cmd.Wait(); err != nil {
		t.Fatalf("after SIGTERM: %v", err)
	}
}

func (s *server) get(t *testing.T, address string) []byte {
	web := http.Client{Timeout: time.Minute, Transport: &http.Transport{DialContext: s.network.Dial, DisableKeepAlives: true}}
	resp, err := web.Get("http://" + address)
	if err != nil {
		t.Fatal(err)
	}
	defer resp.Body.Close()
	page, err := io.ReadAll(resp.Body)
	if err != nil {
		t.Fatal(err)
	}
	return page
}

// explain logs the program's own reasons for the first few answers that it should have steered.
func (s *server) explain(t *testing.T, r result) {
	const shown = 3
	missed := slices.Concat(slices.Collect(maps.Values(r.missed))...)
	for _, m := range missed[:min(len(missed), shown)] {
		t.Logf("%s", s.get(t, adminAddr+"/api/names/"+m.name))
	}
}

// checkMetrics compares the program's counts with what the client saw.
func (s *server) checkMetrics(t *testing.T, c *client) {
	page := s.get(t, metricsAddr+"/metrics")
	metric := func(name, label string) (sum int) {
		for _, match := range regexp.MustCompile(`(?m)^coredns_activedns_`+name+`\{.*`+label+`.*\} (\S+)$`).FindAllSubmatch(page, -1) {
			value, _ := strconv.ParseFloat(string(match[1]), 64)
			sum += int(value)
		}
		return sum
	}
	steered, passed := metric("queries_total", `result="steered"`), metric("queries_total", `result="passed"`)
	j := c.judge
	figure(t, steered >= j.foreign && steered+passed >= j.asked-j.unanswered && steered+passed <= j.asked,
		"metrics: %d queries steered and %d passed (the client sent %d, and %d answers had a foreign address)", steered, passed, j.asked, j.foreign)
	evicted := metric("evictions_total", `reason="unreachable"`)
	figure(t, evicted > 0, "metrics: %d evictions of unreachable addresses (%d hosts were made so)", evicted, len(j.broken))
}
