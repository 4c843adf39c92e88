package steering

import (
	"bytes"
	"flag"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/activedns/activedns/internal/simnet"
	"github.com/activedns/activedns/internal/simnet/wire/wiretest"
	"github.com/activedns/activedns/internal/testenv"
	"github.com/activedns/activedns/table"
)

var (
	longFlag   = flag.Bool("long", false, "run the tests of the watch, which take from two minutes to over an hour")
	steadyFlag = flag.Duration("steady", time.Hour, "how long TestSteady goes on")
)

const (
	ms        = time.Millisecond
	probeRate = 500 // the default
	// badLimit is how long an address that has gone bad may be served.
	badLimit = 2 * time.Minute
)

// A site has a far address from its owner, and a near one from two resolvers.
type site struct {
	name      string
	far, near netip.Addr
}

// A campus is the program in a world of such sites, each with a domain and a near address of its own.
type campus struct {
	*client
	*server
	sites []site
	// probes is those that the world had seen at the time counted.
	probes  int
	counted time.Time
	peak    float64
}

func newCampus(t *testing.T, n int, ttl time.Duration, model simnet.Host, more func(*simnet.World, int, site)) *campus {
	if !*longFlag {
		t.Skip("this test needs -long")
	}
	testenv.NeedRoot(t)
	const perNetwork, farHosts = 200, 500
	world, c := simnet.New(simnet.Options{Seed: *seedFlag, Resolvers: 3}), new(campus)
	add := func(network, host int, rtt time.Duration, serves ...string) netip.Addr {
		model.Addr, model.RTT, model.Serves = netip.AddrFrom4([4]byte{198, 18 + byte(network>>8), byte(network), byte(1 + host)}), rtt, serves
		return world.AddHost(model)
	}
	networks := max(n/perNetwork, 100)
	for i := range n {
		s := site{name: fmt.Sprintf("www.site%d.com", i)}
		s.near = add(16+i%networks, i/networks, time.Duration(4+i%8)*ms, s.name)
		if i < farHosts {
			s.far = add(300+i%50, i/50, 40*ms)
		} else {
			s.far = c.sites[i%farHosts].far
		}
		world.Publish(simnet.Site{Name: s.name, Addrs: []netip.Addr{s.far}, TTL: ttl})
		world.Tell(s.name, simnet.Answer{Addrs: []netip.Addr{s.near}}, 0, 1)
		if more != nil {
			more(world, i, s)
		}
		c.sites = append(c.sites, s)
	}
	network, files := wiretest.Start(t, world)
	c.client, c.server = newClient(world, network), newServer(t, testenv.Program(t), world, network, files, setup{forward: true})
	return c
}

// askAll returns the answer for each site, and keeps count of the probes.
func (c *campus) askAll(sites []site, gap time.Duration) []answer {
	all := make([]question, len(sites))
	for i, s := range sites {
		all[i] = question{s.name, simnet.IPv4}
	}
	answers := c.askEach(all, gap)
	if since := time.Since(c.counted); since > 10*time.Second {
		probes := 0
		for addr, p := range c.world.Probed() {
			if addr.As4()[2] > 2 || addr.As4()[1] > 18 { // no DNS server's
				probes += p.Pings + p.Connections
			}
		}
		if !c.counted.IsZero() {
			c.peak = max(c.peak, float64(probes-c.probes)/time.Since(c.counted).Seconds())
		}
		c.probes, c.counted = probes, time.Now()
	}
	return answers
}

func (c *campus) checkProbeRate(t *testing.T) {
	// The world counts a SYN that is sent again as a probe too.
	figure(t, c.peak > 0 && c.peak <= probeRate*1.02, "most probes over ten seconds or more: %.0f a second (limit %d)", c.peak, probeRate)
}

// awaitSteering returns the sites that are steered, once that is all but a few.
func (c *campus) awaitSteering(t *testing.T, share float64, see func([]answer)) (steered []site) {
	for deadline := time.Now().Add(10 * time.Minute); len(steered) < int(share*float64(len(c.sites))); time.Sleep(time.Second) {
		if time.Now().After(deadline) {
			t.Fatalf("only %d of %d are steered", len(steered), len(c.sites))
		}
		answers := c.askAll(c.sites, queryGap)
		see(answers)
		steered = nil
		for i, a := range answers {
			if slices.Contains(a.addrs, c.sites[i].near) {
				steered = append(steered, c.sites[i])
			}
		}
	}
	return steered
}

// lastServed returns, for each site, when its near address was last in an answer.
func (c *campus) lastServed(sites []site, span, gap time.Duration) []time.Duration {
	last := make([]time.Duration, len(sites))
	for began := time.Now(); time.Since(began) < span; {
		for i, a := range c.askAll(sites, gap) {
			if slices.Contains(a.addrs, sites[i].near) {
				last[i] = a.asked.Sub(began)
			}
		}
	}
	return last
}

func TestAddressesThatGoBad(t *testing.T) {
	const sites, victims = 1000, 30
	impostors := map[netip.Addr]string{}
	c := newCampus(t, sites, 5*time.Minute, simnet.Host{Jitter: 2 * ms}, func(w *simnet.World, i int, s site) {
		if i < 2*victims {
			what, spec := "answers pings in 1 ms and serves from 120 ms away", simnet.Host{RTT: 120 * ms, PingRTT: ms, Serves: []string{s.name}}
			if i < victims {
				what, spec = "takes 400 ms to its first byte", simnet.Host{RTT: 2 * ms, FirstByte: 400 * ms, Serves: []string{s.name}}
			}
			addr := w.AddHost(spec)
			impostors[addr] = what
			w.Tell(s.name, simnet.Answer{Addrs: []netip.Addr{addr, s.near}}, 0, 1)
		}
	})
	c.start(t)
	served := map[string]int{}
	see := func(answers []answer) {
		for _, a := range answers {
			for _, addr := range a.addrs {
				served[impostors[addr]]++
			}
		}
	}
	steered := c.awaitSteering(t, 0.99, see)
	time.Sleep(20 * time.Second)
	see(c.askAll(c.sites, queryGap))

	ailments := []struct {
		what string
		ail  func(*simnet.Host)
	}{
		{"slows to 160 ms", func(h *simnet.Host) { h.RTT = 160 * ms }},
		{"loses 15% of packets", func(h *simnet.Host) { h.Loss = 0.15 }},
		{"takes connections and says 503", func(h *simnet.Host) { h.Status = 503 }},
	}
	ailing := steered[len(steered)-len(ailments)*victims:]
	for i, s := range ailing {
		c.world.ChangeHost(s.near, ailments[i/victims].ail)
	}
	last := c.lastServed(ailing, 2*badLimit, 3*queryGap)
	see(c.askAll(c.sites, queryGap))
	for i, a := range ailments {
		times := slices.Sorted(slices.Values(last[i*victims : (i+1)*victims]))
		figure(t, times[victims-1] <= badLimit, "an address that %s, with %d in use: last served after %.0f s in the worst of %d, and %.0f s in the median (target %.0f s)",
			a.what, len(steered), times[victims-1].Seconds(), victims, times[victims/2].Seconds(), badLimit.Seconds())
	}
	delete(served, "")
	figure(t, len(served) == 0, "answers with one of %d addresses that only seem near: %v (target none)", len(impostors), served)
	c.checkProbeRate(t)
}

// importTable gives the program a table in which every site is measured and proved.
func (c *campus) importTable(t *testing.T) {
	all, now := table.New(), time.Now()
	for _, s := range c.sites {
		all.Upsert(table.Key{Name: s.name}, func(r *table.Record) bool {
			r.Status, r.Reference, r.Checked, r.Measured, r.Asked = table.Ready, table.Reference{Addr: s.far, Status: 200}, now, now, now
			r.Observe(table.Answer{Addrs: []netip.Addr{s.far}, Target: s.name}, now)
			r.Add("resolver", table.Answer{Addrs: []netip.Addr{s.near}, Target: s.name}, now)
			for i := range r.Candidates {
				one := &r.Candidates[i]
				one.Score = table.Score{Method: table.ICMP, RTT: c.world.RTT(one.Addr)}
				one.Proof = table.Proof{State: table.Proven, At: now, Until: now.Add(24 * time.Hour)}
			}
			return true
		})
	}
	var text bytes.Buffer
	path := filepath.Join(t.TempDir(), "table.jsonl")
	if err := all.Export(&text); err != nil || os.WriteFile(path, text.Bytes(), 0o600) != nil {
		t.Fatal("the table cannot be written: ", err)
	}
	if out, err := testenv.Command(c.program, "import", "-c", c.corefile, path).CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
}

func (c *campus) status(t *testing.T) string {
	var out bytes.Buffer
	cmd := testenv.Command(c.program, "status")
	cmd.Stdout = &out
	wiretest.Inside(t, c.server.network, func() { _ = cmd.Run() })
	return out.String()
}

func TestACrowdOfAddresses(t *testing.T) {
	const sites, gap = 50_000, 400 * time.Microsecond
	c := newCampus(t, sites, time.Hour, simnet.Host{Jitter: ms}, nil)
	c.importTable(t)
	c.start(t)
	c.askAll(c.sites, gap)
	time.Sleep(10 * time.Second)
	var steered, victims []site
	for i, a := range c.askAll(c.sites, gap) {
		if slices.Contains(a.addrs, c.sites[i].near) {
			steered = append(steered, c.sites[i])
		}
	}
	_, problem, _ := strings.Cut(c.status(t), "Problem: ")
	figure(t, len(steered) > 0 && strings.Contains(problem, "probe_rate"), "%d of %d names are steered, and status says: %s", len(steered), sites, problem)
	// Those that are not steered must not come to be, now that they are asked more.
	for i := 0; i < len(steered); i += 5 {
		victims = append(victims, steered[i])
	}
	for i := 1; i < sites; i += 100 {
		victims = append(victims, c.sites[i])
	}
	for _, s := range victims {
		c.world.Kill(s.near)
	}
	worst := slices.Max(c.lastServed(victims, 2*deadHostLimit, ms))
	figure(t, worst <= deadHostLimit, "a dead address, with %d in use: last served after %.0f s in the worst of %d (target %.0f s)",
		sites, worst.Seconds(), len(victims), deadHostLimit.Seconds())
	c.checkProbeRate(t)
}

func TestNamesAskedOnce(t *testing.T) {
	const sites, limit, span = 5000, 50, 20 * time.Second
	c := newCampus(t, sites, 20*time.Second, simnet.Host{}, nil)
	c.importTable(t)
	c.start(t)
	c.askAll(c.sites, ms)
	time.Sleep(time.Minute)
	before := c.world.ForwarderTraffic().Queries
	time.Sleep(span)
	rate := float64(c.world.ForwarderTraffic().Queries-before) / span.Seconds()
	figure(t, before >= sites && rate < limit, "lookups a minute after %d names were each asked once: %.1f a second (target under %d)", sites, rate, limit)
}

func TestSteady(t *testing.T) {
	const sites = 400
	c := newCampus(t, sites, time.Minute, simnet.Host{Jitter: 5 * ms, Loss: 0.005}, func(w *simnet.World, i int, s site) {
		// Half have a second address that is about as near.
		if i%2 == 0 {
			twin := w.AddHost(simnet.Host{RTT: w.RTT(s.near) + time.Duration(i%5)*ms/2, Jitter: 5 * ms, Loss: 0.005, Serves: []string{s.name}})
			w.Tell(s.name, simnet.Answer{Addrs: []netip.Addr{twin, s.near}}, 0, 1)
		}
	})
	c.start(t)
	c.awaitSteering(t, 0.99, func([]answer) {})
	time.Sleep(time.Minute)
	c.world.ResetAccounts()
	c.counted = time.Time{}
	first, changed := map[string][]netip.Addr{}, map[string]bool{}
	for began := time.Now(); time.Since(began) < *steadyFlag; time.Sleep(3 * time.Second) {
		for _, a := range c.askAll(c.sites, queryGap) {
			slices.SortFunc(a.addrs, netip.Addr.Compare)
			if first[a.name] == nil {
				first[a.name] = a.addrs
			} else if a.reply != nil && !changed[a.name] && !slices.Equal(a.addrs, first[a.name]) {
				changed[a.name] = true
				t.Logf("after %s, %s has gone from %v to %v", time.Since(began).Round(time.Second), a.name, first[a.name], a.addrs)
			}
		}
	}
	figure(t, len(changed)*100 < sites, "names whose answer changed in %s: %d of %d (target under 1%%)", *steadyFlag, len(changed), sites)
	var near, far simnet.Probes
	probed := c.world.Probed()
	add := func(sum *simnet.Probes, p simnet.Probes) {
		sum.Pings, sum.Connections, sum.Requests = sum.Pings+p.Pings, sum.Connections+p.Connections, sum.Requests+p.Requests
	}
	for _, s := range c.sites {
		add(&near, probed[s.near])
		add(&far, probed[s.far])
	}
	t.Logf("the %d near addresses got %+v, and the owners' %+v", sites, near, far)
	c.checkProbeRate(t)
}
