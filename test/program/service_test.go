package program

import (
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/testenv"
)

const forwarding = ".:53 {\nactivedns {\ndata /var/lib/activedns\nresolvers 127.0.0.9\nexcept example.org\n}\nrecurse {\nforward . " + upstreamAddr + "\ntrust_anchor off\n}\n}\n"

// crowd sends 5,000 queries a second if the machine can, one in fifty for a new name.
type crowd struct {
	answered, lost atomic.Int64
	ended          atomic.Bool
	running        sync.WaitGroup
}

func gather(t *testing.T) *crowd {
	const clients, names, gap, mostEach = 500, 1000, 100 * time.Millisecond, 3000
	c := new(crowd)
	t.Cleanup(c.end)
	for range clients {
		c.running.Go(func() {
			asker, next := dns.Client{Timeout: 20 * time.Second}, time.Now().Add(rand.N(gap))
			for i := 0; i < mostEach && !c.ended.Load(); i, next = i+1, next.Add(gap) {
				time.Sleep(time.Until(next))
				name := rand.N[uint64](names)
				if rand.N(50) == 0 {
					name = rand.Uint64()
				}
				if reply, _, err := asker.Exchange(new(dns.Msg).SetQuestion(fmt.Sprintf("n%d.example.org.", name), dns.TypeA), "127.0.0.1:53"); err != nil || first(reply) != far {
					c.lost.Add(1)
				}
				c.answered.Add(1)
			}
		})
	}
	return c
}

func (c *crowd) end() {
	c.ended.Store(true)
	c.running.Wait()
}

func upgrade(t *testing.T, program string) {
	misses := upstream(t, upstreamAddr, "", far)
	d := startDocumented(t, program, forwarding)
	c, began := gather(t), time.Now()
	// hitRate is over what do takes, and 5,000 queries more.
	hitRate := func(do func()) float64 {
		asked, missed := c.answered.Load(), misses.Load()
		do()
		goal := c.answered.Load() + 5000
		eventually(t, "the queries are answered", func() bool { return c.answered.Load() > goal })
		return 100 - 100*float64(misses.Load()-missed)/float64(c.answered.Load()-asked)
	}
	hitRate(func() {})

	good := read(t, d.corefile)
	write(t, d.corefile, strings.Replace(good, "recurse", "recurs", 1))
	expectOutput(t, `recurs`, 1, program, "upgrade")
	must(t, d.Process.Signal(syscall.SIGHUP))
	awaitOutput(t, `(?s)Problem:[^\n]*reload.*Problem:[^\n]*upgrade|Problem:[^\n]*upgrade.*Problem:[^\n]*reload`, program, "status")
	write(t, d.corefile, good)

	successor := 0
	before := hitRate(func() {})
	after := hitRate(func() {
		successor, _ = strconv.Atoi(strings.Trim(run(t, "", program, "upgrade", "--json"), "{}\"pid: \n"))
		t.Cleanup(func() { _ = syscall.Kill(successor, syscall.SIGKILL) })
	})
	eventually(t, "the old process ends", func() bool { return strings.Contains(read(t, fmt.Sprintf("/proc/%d/stat", d.Process.Pid)), ") Z ") })
	c.end()
	t.Logf("%d queries at %.0f a second, %d lost; %.1f%% hits before and %.1f%% after",
		c.answered.Load(), float64(c.answered.Load())/time.Since(began).Seconds(), c.lost.Load(), before, after)
	if c.lost.Load() > 0 || math.Abs(before-after) > 5 {
		t.Error("the upgrade has lost queries or the cache")
	}
	expectOutput(t, ``, 0, program, "pause", "--all")
	must(t, syscall.Kill(successor, syscall.SIGTERM))
	must(t, d.Wait()) // for the end of their output
}

func restart(t *testing.T, program string) {
	misses, state := upstream(t, upstreamAddr, "", far), t.TempDir()
	corefile := strings.Replace(forwarding, "/var/lib/activedns", state, 1)
	for run, want := range []int64{1, 0, 1} {
		before, d := misses.Load(), startDocumented(t, program, corefile)
		expectAnswer(t, "www.example.org", far)
		if got := misses.Load() - before; got != want {
			t.Errorf("run %d asks the upstream %d times, want %d", run, got, want)
		}
		if run == 2 {
			d.await(`The saved cache .* is ignored`)
		}
		d.terminate()
		if saved, _ := filepath.Glob(filepath.Join(state, "cache-*")); run == 1 {
			must(t, os.Truncate(saved[0], 60))
		}
	}
}

func anycast(t *testing.T, program string) {
	const shared = "192.0.2.53"
	ip := testenv.Need(t, "ip")
	run(t, "", testenv.Need(t, "bird"), "-p", "-c", save(t, "router id 198.51.100.2;\n"+blocksIn(read(t, checkout, "docs/configure/balancers.md"), "")[0]))
	d := startDocumented(t, program, strings.Replace(forwarding, "{\n", "{\nbind "+shared+"\n", 1))
	expectOutput(t, `cannot resolve`, 1, program, "health")
	expectOutput(t, `does not have the address `+shared, 0, program, "status")
	upstream(t, upstreamAddr, "", far)
	eventually(t, "it is healthy", func() bool { return testenv.Command(program, "health").Run() == nil })

	run(t, "", ip, "address", "add", shared, "dev", "lo")
	defer run(t, "", ip, "address", "del", shared+"/32", "dev", "lo")
	run(t, "", program, "drain")
	expectOutput(t, `draining`, 1, program, "health")
	for _, network := range []string{"udp", "tcp"} {
		if got := askFrom("127.0.0.1", network, shared+":53", site, dns.TypeA); got != "NOERROR "+far {
			t.Errorf("over %s, the new address gives %q", network, got)
		}
	}
	run(t, "", program, "undrain")
	expectOutput(t, ``, 0, program, "health")
	d.terminate()
}
