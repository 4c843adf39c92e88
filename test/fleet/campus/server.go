package campus

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/activedns/activedns/internal/admin"
	"github.com/activedns/activedns/internal/simnet"
	"github.com/activedns/activedns/internal/simnet/wire/wiretest"
)

// Server is the program under test. Its fields count from the next Start or Reload.
type Server struct {
	*process
	Host     string // a loopback address of its own
	Corefile string
	Data     string
	Options  []string   // of the activedns directive
	Sites    [][]string // the options of several such directives, in place of that one
	Next     string     // the directives after it
	Env      []string
	Wrapper  []string // a command that ends by becoming its last arguments

	lastLoss atomic.Pointer[error]
}

// Server returns one that is not running, and forwards to the campus's resolver.
func (c *Campus) Server(options ...string) *Server {
	c.servers++
	host, dir := fmt.Sprintf("127.0.1.%d", c.servers), c.t.TempDir()
	s := &Server{
		process: c.newProcess(host), Host: host, Options: options, Next: "forward . " + c.Forwarder().String(),
		Corefile: filepath.Join(dir, "Corefile"), Data: filepath.Join(dir, "data"),
	}
	c.t.Cleanup(func() {
		if loss := s.lastLoss.Load(); loss != nil {
			c.t.Logf("the last query that %s lost: %v", host, *loss)
		}
		if found := regexp.MustCompile(`(?s)(DATA RACE|panic[: ]|fatal error).{0,1000}.{0,1000}.{0,1000}`).FindString(s.Log()); found != "" {
			c.t.Errorf("%s logged:\n%s", host, found)
		}
	})
	s.Configure()
	return s
}

// Recurse is a Next that resolves from the world's root.
func (c *Campus) Recurse() string {
	return fmt.Sprintf("recurse {\nhints %q\ntrust_anchor off\n}", c.files.Hints)
}

// Configure writes the Corefile.
func (s *Server) Configure() {
	text, sites := fmt.Sprintf(".:53 {\nbind %s\n", s.Host), s.Sites
	if sites == nil {
		sites = [][]string{s.Options}
	}
	for _, options := range sites {
		text += fmt.Sprintf("activedns {\ndata %q\nadmin %s:8053\nca %q\nallow %s\nresolvers %s\n%s\n}\n", s.Data, s.Host, s.c.files.CA,
			strings.Join(simnet.AllowArgs(), " "), strings.Join(s.c.ResolverArgs(), " "), strings.Join(options, "\n"))
	}
	s.c.must(os.WriteFile(s.Corefile, fmt.Appendf(nil, "%s%s\nprometheus %s:9153\n}\n", text, s.Next, s.Host), 0o600))
}

// Launch starts the server, and does not wait for it.
func (s *Server) Launch() {
	s.Configure()
	cmd := wiretest.Command(slices.Concat(s.Wrapper, []string{s.c.program, "serve", "-c", s.Corefile})...)
	cmd.Env = append(os.Environ(), s.Env...)
	s.start(cmd)
}

// Start returns the server once it says that it is serving.
func (s *Server) Start() *Server {
	s.c.t.Helper()
	const ready = "activedns is serving"
	before := strings.Count(s.Log(), ready)
	s.Launch()
	s.c.Await(Patience, s.Host+" to start", func() bool { return strings.Count(s.Log(), ready) > before })
	return s
}

// Stop sends SIGTERM, and expects an exit status of 0.
func (s *Server) Stop() {
	s.c.t.Helper()
	cmd := s.cmd
	defer time.AfterFunc(Patience, func() { _ = cmd.Process.Kill() }).Stop()
	s.Signal(syscall.SIGTERM)
	s.cmd = nil
	if cmd.Wait() != nil {
		s.c.t.Errorf("%s, after SIGTERM: %v", s.Host, cmd.ProcessState)
	}
}

// Reload sends SIGHUP, and reports whether the server took the Corefile.
func (s *Server) Reload() bool {
	s.c.t.Helper()
	s.Configure()
	from, said := len(s.Log()), ""
	s.Signal(syscall.SIGHUP)
	s.c.Await(Patience, s.Host+" to reload", func() bool {
		said = s.Log()[from:]
		return strings.Contains(said, "Reloading complete") || strings.Contains(said, "The reload failed")
	})
	return !strings.Contains(said, "The reload failed")
}

// Run runs a command of the program on the campus. Its error holds what it complained of.
func (s *Server) Run(args ...string) (string, error) {
	var out, complaint bytes.Buffer
	cmd := wiretest.Command(append([]string{s.c.program}, args...)...)
	cmd.Env, cmd.Stdout, cmd.Stderr = append(os.Environ(), s.Env...), &out, &complaint
	s.c.must(s.c.Net.Inside(cmd.Start))
	if err := cmd.Wait(); err != nil {
		return out.String(), fmt.Errorf("%s: %w: %s", args[0], err, &complaint)
	}
	return out.String(), nil
}

// Admin returns the flag that aims a command at the server.
func (s *Server) Admin() string { return "--admin=" + s.Host + ":8053" }

func (s *Server) get(path string) []byte {
	web := http.Client{Timeout: 10 * time.Second, Transport: &http.Transport{DialContext: s.c.Net.Dial, DisableKeepAlives: true}}
	response, err := web.Get("http://" + s.Host + path)
	if err != nil {
		return nil
	}
	defer response.Body.Close()
	body, _ := io.ReadAll(response.Body)
	return body
}

// Status is empty if the server does not answer.
func (s *Server) Status() (status admin.Status) {
	_ = json.Unmarshal(s.get(":8053/api/status"), &status)
	return status
}

// Problems returns those of its status, as one text.
func (s *Server) Problems() string { return strings.Join(s.Status().Problems, "\n") }

// Healthy reports whether its status lists no problem.
func (s *Server) Healthy() bool {
	status := s.Status()
	return status.Duty != "" && len(status.Problems) == 0
}

// Usage is what a server holds, and has spent since it started.
type Usage struct {
	Goroutines, Descriptors int
	MemoryMB                int // resident
	CPU                     time.Duration
}

// Usage reads the server's metrics.
func (s *Server) Usage() Usage {
	s.c.t.Helper()
	return Usage{
		Goroutines: int(s.Metric("go_goroutines")), Descriptors: int(s.Metric("process_open_fds")),
		MemoryMB: int(s.Metric("process_resident_memory_bytes")) >> 20, CPU: time.Duration(s.Metric("process_cpu_seconds_total")*1000) * time.Millisecond,
	}
}

// Metric adds up the series whose lines begin so.
func (s *Server) Metric(prefix string) (sum float64) {
	s.c.t.Helper()
	var page []byte
	s.c.Await(Patience, "the metrics of "+s.Host, func() bool {
		page = s.get(":9153/metrics")
		return page != nil
	})
	series := regexp.MustCompile(`(?m)^`+regexp.QuoteMeta(prefix)+`.* (\S+)$`).FindAllSubmatch(page, -1)
	if series == nil {
		s.c.t.Fatalf("there is no metric %s", prefix)
	}
	for _, match := range series {
		value, err := strconv.ParseFloat(string(match[1]), 64)
		s.c.must(err)
		sum += value
	}
	return sum
}
