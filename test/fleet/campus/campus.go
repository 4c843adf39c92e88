// Package campus runs built resolvers and real Redis servers in a simulated
// internet, keeps queries coming, and judges each answer by the world's truth.
// Every campus is a network namespace of its own, so fixed ports are free.
package campus

import (
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/activedns/activedns/internal/simnet"
	"github.com/activedns/activedns/internal/simnet/wire"
	"github.com/activedns/activedns/internal/simnet/wire/wiretest"
)

// Patience ends a wait that has no target. It is many times what such a wait takes.
const Patience = 90 * time.Second

// Site is a name whose owner sends the campus far away.
type Site struct {
	Name      string
	Far, Near netip.Addr
}

// Campus is one world, and the processes in it.
type Campus struct {
	*simnet.World
	Net   *wire.Net
	Sites []Site // those that it was made with
	Seed  string // the option that seeds them

	t        *testing.T
	program  string
	files    wire.Files
	impostor netip.Addr // the nearest host of all, which serves no site
	servers  int
	ports    int
	loads    []func() // each ends one

	mu     sync.Mutex
	banned map[netip.Addr]time.Time
}

// New makes a campus for a built program.
func New(t *testing.T, program string, sites, resolvers int) *Campus {
	t.Helper()
	c := &Campus{World: simnet.New(simnet.Options{Resolvers: resolvers}), t: t, program: program, banned: map[netip.Addr]time.Time{}}
	c.impostor = c.AddHost(simnet.Host{RTT: 3 * time.Millisecond})
	for i := range sites {
		c.Sites = append(c.Sites, c.AddSite(fmt.Sprintf("www.sim-site%d.com", i)))
	}
	c.Net, c.files = wiretest.Start(t, c.World)
	c.Seed = "seed " + c.files.Names
	return c
}

// AddSite publishes a name. Two resolvers give its near host, and one an impostor.
func (c *Campus) AddSite(name string) Site {
	site := Site{
		Name: name,
		Far:  c.AddHost(simnet.Host{RTT: 250 * time.Millisecond}),
		Near: c.AddHost(simnet.Host{RTT: 10 * time.Millisecond, Serves: []string{name}}),
	}
	c.Publish(simnet.Site{Name: name, Addrs: []netip.Addr{site.Far}})
	c.Tell(name, simnet.Answer{Addrs: []netip.Addr{site.Near}}, 0, 1)
	c.Tell(name, simnet.Answer{Addrs: []netip.Addr{c.impostor}}, 2)
	return site
}

// Ban makes an address a wrong answer to any query sent after the grace.
func (c *Campus) Ban(addr netip.Addr, grace time.Duration) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.banned[addr] = time.Now().Add(grace)
}

// Unban undoes Ban.
func (c *Campus) Unban(addr netip.Addr) {
	c.mu.Lock()
	defer c.mu.Unlock()
	delete(c.banned, addr)
}

func (c *Campus) judge(site Site, addrs []netip.Addr, asked time.Time) Outcome {
	c.mu.Lock()
	defer c.mu.Unlock()
	wrong := func(addr netip.Addr) bool {
		from, banned := c.banned[addr]
		return addr != site.Far && addr != site.Near || banned && asked.After(from)
	}
	switch {
	case len(addrs) == 0 || slices.ContainsFunc(addrs, wrong):
		return Wrong
	case slices.Contains(addrs, site.Near):
		return Steered
	}
	return Passed
}

// Within reports how long it took for ok to hold, if it did so within the limit.
func Within(limit time.Duration, ok func() bool) (time.Duration, bool) {
	began := time.Now()
	for {
		waited := time.Since(began)
		if ok() {
			return time.Since(began), true
		}
		if waited > limit {
			return waited, false
		}
		time.Sleep(min(max(waited/10, 10*time.Millisecond), 250*time.Millisecond))
	}
}

// Await is Within, and ends the test if ok does not hold in time.
func (c *Campus) Await(limit time.Duration, what string, ok func() bool) time.Duration {
	c.t.Helper()
	took, held := Within(limit, ok)
	if !held {
		c.t.Fatalf("waited %v for %s", limit, what)
	}
	return took.Round(time.Millisecond)
}

// AwaitSteering waits until each server steers every site.
func (c *Campus) AwaitSteering(servers ...*Server) {
	c.t.Helper()
	for _, s := range servers {
		var site Site
		if _, ok := Within(Patience, func() bool {
			return !slices.ContainsFunc(c.Sites, func(next Site) bool { site = next; return s.Ask(site) != Steered })
		}); !ok {
			c.t.Fatalf("%s does not steer %s:\n%s", s.Host, site.Name, s.get(":8053/api/names/"+site.Name))
		}
	}
}

// Leader returns the one of the servers that holds the lease, once the others follow it.
func Leader(servers ...*Server) *Server {
	var leader *Server
	holders := map[string]bool{}
	for _, s := range servers {
		status := s.Status()
		holders[status.Measurer] = true
		if status.Duty == "leading" && leader == nil {
			leader = s
		} else if status.Duty != "following" {
			return nil
		}
	}
	if len(holders) != 1 || holders[""] {
		return nil
	}
	return leader
}

// AwaitLeader waits for Leader.
func (c *Campus) AwaitLeader(limit time.Duration, servers ...*Server) (leader *Server) {
	c.t.Helper()
	c.Await(limit, "one server to lead, and the rest to follow", func() bool {
		leader = Leader(servers...)
		return leader != nil
	})
	return leader
}

// Write writes a file of the test's own, and returns its path.
func (c *Campus) Write(name, text string) string {
	path := filepath.Join(c.t.TempDir(), name)
	c.must(os.WriteFile(path, []byte(text), 0o600))
	return path
}

func (c *Campus) must(err error) {
	c.t.Helper()
	if err != nil {
		c.t.Fatal(err)
	}
}

// process is a program that may be started several times, with one log.
type process struct {
	c   *Campus
	log *os.File
	cmd *exec.Cmd // nil while it is not running
}

func (c *Campus) newProcess(name string) *process {
	log, err := os.Create(filepath.Join(c.t.TempDir(), "log"))
	c.must(err)
	p := &process{c: c, log: log}
	c.t.Cleanup(func() {
		const tail = 2500
		p.Kill()
		if c.t.Failed() {
			said := p.Log()
			c.t.Logf("the log of %s ends:\n%s", name, said[max(len(said)-tail, 0):])
		}
		log.Close()
	})
	return p
}

func (p *process) start(cmd *exec.Cmd) {
	cmd.Stdout, cmd.Stderr = p.log, p.log
	p.c.must(p.c.Net.Inside(cmd.Start))
	p.cmd = cmd
}

// Log returns all that it has written.
func (p *process) Log() string {
	said, _ := os.ReadFile(p.log.Name())
	return string(said)
}

// Signal sends it a signal.
func (p *process) Signal(signal os.Signal) { p.c.must(p.cmd.Process.Signal(signal)) }

// Kill is kill -9.
func (p *process) Kill() {
	if p.cmd != nil {
		_, _ = p.cmd.Process.Kill(), p.cmd.Wait()
		p.cmd = nil
	}
}

// PID returns its process id.
func (p *process) PID() int { return p.cmd.Process.Pid }
