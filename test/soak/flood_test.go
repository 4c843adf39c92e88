//go:build linux

package soak

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"net"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/listen/listentest"
	"github.com/activedns/activedns/internal/testenv"
)

var (
	floodFor = flag.Duration("flood", 0, "run the floods for this long, such as 2m")
	only     = flag.String("only", "", "the floods to run, with commas between; all by default")
	maxMiB   = flag.Float64("max-mib", 0, "fail if the server's memory passes this")
)

// patience is how long a healthy client waits. It does not ask again.
const patience = 3 * time.Second

// A flood returns a step, which is run so many times a second.
var floods = map[string]struct {
	rate int
	make func(*resolver) func(n int)
}{
	"silent": {4000, func(r *resolver) func(int) {
		return r.spray(func(n int) []byte { return listentest.Query(fmt.Sprintf("r%d.dead%d.com.", n, n%2000), dns.TypeA) })
	}},
	"large": {300, func(r *resolver) func(int) {
		return r.spray(func(n int) []byte { return listentest.Query(fmt.Sprintf("k%d.%d.large.com.", 4+n%57, n), dns.TypeTXT) })
	}},
	// Each name is asked twice, so that the lane keeps it too.
	"names": {2000, func(r *resolver) func(int) {
		return r.spray(func(n int) []byte {
			return listentest.Query(fmt.Sprintf("k1-%d.large.com.", n/2-n%2*200), dns.TypeTXT, withEDNS)
		})
	}},
	"junk": {2000, func(r *resolver) func(int) {
		return r.spray(func(n int) []byte {
			packet := append(slices.Clone(cached), make([]byte, n%50)...)
			packet[2+rand.IntN(10)], packet[len(packet)-1] = byte(rand.Uint32()), byte(n)
			return packet
		})
	}},
	"bursts": {1, func(r *resolver) func(int) {
		send := r.spray(func(int) []byte { return slices.Clone(cached) })
		return func(int) {
			for range 2000 {
				send(0)
			}
		}
	}},
	"strangers": {400, func(*resolver) func(int) {
		return linger(2000, func(n int) (net.Conn, error) {
			return dialAndSend("tcp", fmt.Sprint("127.0.9.", 1+n%200), listentest.Frame(cached))
		})
	}},
	"deaf": {10, func(*resolver) func(int) {
		queries := slices.Repeat(listentest.Frame(listentest.Query("k60.large.com.", dns.TypeTXT)), 500)
		return linger(200, func(n int) (net.Conn, error) { return dialAndSend([]string{"tcp", "tls"}[n%2], "127.0.5.1", queries) })
	}},
	"pipelines": {2, func(*resolver) func(int) {
		return linger(40, func(n int) (net.Conn, error) {
			var queries []byte
			for i := range 500 {
				queries = append(queries, listentest.Frame(listentest.Query(fmt.Sprintf("p%d.dead%d.com.", n, i), dns.TypeA))...)
			}
			return dialAndSend("tcp", "127.0.5.2", queries)
		})
	}},
	"dawdlers": {100, func(r *resolver) func(int) {
		return linger(1000, func(n int) (net.Conn, error) {
			conn, err := net.Dial("tcp", []string{r.admin.Addr, at("tcp"), at("tls"), at("http2")}[n%4])
			if err == nil {
				_, _ = conn.Write([]byte{22})
			}
			return conn, err
		})
	}},
	"idle": {0, func(r *resolver) func(int) {
		held := slices.Concat(r.hold("tls", 1000), r.hold("http2", 1000), r.hold("quic", 1000))
		r.Cleanup(func() { r.Logf("%d of %d idle connections still answer", alive(held), len(held)) })
		return nil
	}},
}

// spray sends datagrams from a hundred clients, who never read.
func (r *resolver) spray(packet func(n int) []byte) func(int) {
	var clients []*listentest.Client
	for i := range 100 {
		c, err := listentest.Dial("udp", fmt.Sprint("127.0.1.", 1+i), at("udp"))
		if err != nil {
			r.Fatal(err)
		}
		clients = append(clients, c)
	}
	return func(n int) {
		wire := packet(n)
		wire[0], wire[1] = byte(rand.Uint32()), byte(rand.Uint32())
		_, _ = clients[n%len(clients)].Conn.Write(wire)
	}
}

func dialAndSend(way, from string, data []byte) (net.Conn, error) {
	c, err := listentest.Dial(way, from, at(way))
	if err != nil {
		return nil, err
	}
	_ = c.Conn.SetDeadline(time.Now().Add(patience))
	_, _ = c.Conn.Write(data)
	return c.Conn, nil
}

// linger keeps the latest connections open.
func linger(most int, dial func(n int) (net.Conn, error)) func(int) {
	open := make([]net.Conn, most)
	return func(n int) {
		if old := open[n%most]; old != nil {
			_ = old.Close()
		}
		open[n%most], _ = dial(n) // the server may refuse it
	}
}

func atRate(ctx context.Context, rate int, step func(n int)) (n int) {
	for began := time.Now(); ctx.Err() == nil; time.Sleep(2 * time.Millisecond) {
		for due := int(time.Since(began).Seconds() * float64(rate)); n < due && ctx.Err() == nil; n++ {
			step(n)
		}
	}
	return n
}

// score is what healthy clients got of one kind of request.
type score struct {
	sync.Mutex
	asked    int
	failures []error
}

// watch makes requests at a rate, each on a goroutine of its own.
func (s *score) watch(ctx context.Context, rate int, ask func(n int) error) {
	var all sync.WaitGroup
	s.asked = atRate(ctx, rate, func(n int) {
		all.Go(func() {
			began := time.Now()
			err := ask(n)
			if err == nil && time.Since(began) > patience {
				err = errors.New("it came too late")
			}
			s.Lock()
			defer s.Unlock()
			if err != nil {
				s.failures = append(s.failures, err)
			}
		})
	})
	all.Wait()
}

// healthy asks on a new connection, for a name that is cached or for a new one.
func healthy(way string, n int, miss bool) error {
	query := cached
	if miss {
		query = listentest.Query(fmt.Sprintf("%s%d.good%d.com.", way, n, n%50), dns.TypeA, withEDNS)
	}
	c, err := listentest.Dial(way, fmt.Sprint("127.0.2.", 1+n%50), at(way))
	if err != nil {
		return err
	}
	defer c.Close()
	c.Timeout = patience
	reply, err := c.Ask(query)
	if err == nil && len(reply.Answer) != 1 {
		return fmt.Errorf("%s %v", dns.RcodeToString[reply.Rcode], reply.Extra)
	}
	return err
}

func withEDNS(m *dns.Msg) { m.SetEdns0(1232, false) }

func TestFloods(t *testing.T) {
	if *floodFor == 0 {
		t.Skip("it runs only with a flag such as -flood 2m")
	}
	if !testenv.Sealed(t) {
		return
	}
	r, steps := startResolver(t, "timeouts {\nidle 10m\n}"), map[string]func(int){}
	for name, flood := range floods {
		if *only == "" || slices.Contains(strings.Split(*only, ","), name) {
			steps[name] = flood.make(r)
		}
	}
	ctx, cancel := context.WithTimeout(t.Context(), *floodFor)
	defer cancel()
	var all sync.WaitGroup
	for name, step := range steps {
		all.Go(func() { t.Logf("%s: %d steps", name, atRate(ctx, floods[name].rate, step)) })
	}
	scores := map[string]*score{}
	watch := func(kind string, rate int, ask func(n int) error) {
		s := new(score)
		scores[kind] = s
		all.Go(func() { s.watch(ctx, rate, ask) })
	}
	for _, way := range listentest.Ways {
		rate := map[bool]int{true: 100, false: 4}[way == "udp"]
		watch(way+" hits", rate, func(n int) error { return healthy(way, n, false) })
		watch(way+" misses", rate, func(n int) error { return healthy(way, n, true) })
	}
	watch("status", 1, func(int) error {
		_, err := r.admin.Status(t.Context())
		return err
	})
	all.Wait()

	for _, kind := range slices.Sorted(maps.Keys(scores)) {
		s := scores[kind]
		t.Logf("%s: %d of %d %q", kind, s.asked-len(s.failures), s.asked, s.failures[:min(len(s.failures), 3)])
		if 100*len(s.failures) > s.asked {
			t.Errorf("%s: that is under 99%%", kind)
		}
	}
	t.Logf("the server turned away:\n%s", r.turnedAway())
	status, _ := r.admin.Status(t.Context())
	t.Logf("the peak was %.0f MiB, and the problems are %q", r.memory("VmHWM"), status.Problems)
	if *maxMiB > 0 && r.memory("VmHWM") > *maxMiB {
		t.Errorf("that is over %.0f MiB", *maxMiB)
	}
}
