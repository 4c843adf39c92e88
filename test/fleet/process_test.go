//go:build linux

package fleet

import (
	"fmt"
	"math/rand/v2"
	"net"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/simnet"
	"github.com/activedns/activedns/test/fleet/campus"
)

// awaitUsage waits until a server holds little more than it did. Connections and
// probes come and go, so a few more count for nothing.
func (r *rig) awaitUsage(s *campus.Server, before campus.Usage) (after campus.Usage) {
	r.Helper()
	_, flat := campus.Within(patience, func() bool {
		after = s.Usage()
		return after.Goroutines <= before.Goroutines+20 && after.Descriptors <= before.Descriptors+8
	})
	r.Logf("before: %+v; after: %+v", before, after)
	if !flat {
		r.Error("goroutines or descriptors have leaked")
	}
	return after
}

func reloads(r *rig) {
	redis := r.Redis(campus.Access{}).Start()
	s := r.Server(r.Seed, redis.Store())
	s.Next = r.Recurse()
	r.AwaitSteering(s.Start())
	r.Await(patience, "the first cycle to end", func() bool { return !s.Status().Measuring })
	load := s.Load(10*queryRate, r.Sites...)
	r.judge("before", load, 90)
	before, holder := s.Usage(), s.Status().Measurer
	r.ResetAccounts()

	options, next := s.Options, s.Next
	versions := []struct {
		option, directive string
		broken, noLane    bool
	}{
		{option: "fast_lane off", noLane: true},
		{},
		{option: "no_such_option", broken: true},
		{option: "ttl 30"},
		{directive: "log . {\nclass error\n}"},
		{directive: "hosts {", broken: true},
		{option: "probe_rate 400\nmonitor 1m"},
		// This one is right as a file, and fails only as it starts.
		{option: "mode shadow", directive: "}\n.:53 {\nbind fe80::1\nforward . " + r.Forwarder().String(), broken: true},
		{},
		{},
	}
	noLane := false
	for i := range 100 {
		v := versions[i%len(versions)]
		s.Options, s.Next = slices.Concat(options, []string{v.option}), next+"\n"+v.directive
		if s.Reload() == v.broken {
			r.Fatalf("reload %d, with %+v, went the wrong way", i, v)
		}
		if !v.broken {
			noLane = v.noLane
		}
		if status := s.Status(); status.Mode != "steer" || (len(status.FastLane.Listeners) == 0) != noLane {
			r.Fatalf("after reload %d, with %+v, the mode is %q and the fast lane %+v", i, v, status.Mode, status.FastLane)
		}
		time.Sleep(100 * time.Millisecond)
	}
	r.judge("through 100 reloads", load, 90)
	r.awaitUsage(s, before)
	if now := s.Status().Measurer; now != holder || r.resolverQueries() > 0 {
		r.Errorf("the lease went from %s to %s, and the resolvers got %d queries", holder, now, r.resolverQueries())
	}

	// One worker asks each resolver once for a new name.
	site := r.AddSite("www.sim-later.com")
	s.Options = append(s.Options, "seed "+r.Write("later.txt", site.Name))
	s.Reload()
	r.Await(patience, "a new name to be measured", func() bool { return s.Gives(campus.Steered, site) && !s.Status().Measuring })
	if n := r.resolverQueries(); n >= 2*len(r.Resolvers()) {
		r.Errorf("%d resolvers got %d queries for one name", len(r.Resolvers()), n)
	}
}

// sigterm holds each query at an upstream of the test's own until the signal has been sent.
func sigterm(r *rig) {
	const queries = 20
	var arrived sync.Map
	release := make(chan struct{})
	handler := dns.HandlerFunc(func(w dns.ResponseWriter, query *dns.Msg) {
		if query.Question[0].Qtype == dns.TypeA {
			arrived.Store(query.Question[0].Name, true)
			<-release
		}
		_ = w.WriteMsg(new(dns.Msg).SetRcode(query, dns.RcodeNameError))
	})
	upstream := &dns.Server{Handler: handler}
	r.must(r.Net.Inside(func() (err error) {
		upstream.PacketConn, err = net.ListenPacket("udp", "127.0.2.1:53")
		return err
	}))
	defer upstream.PacketConn.Close()
	go func() { _ = upstream.ActivateAndServe() }()

	for _, lane := range []string{"fast_lane on", "fast_lane off"} {
		s := r.Server(lane)
		s.Next = "forward . 127.0.2.1 {\nprefer_udp\n}"
		s.Start()
		var asking sync.WaitGroup
		for i := range queries {
			name, network := fmt.Sprintf("n%d.%s.example.com", i, s.Host), []string{"udp", "tcp"}[i%2]
			asking.Go(func() {
				if s.AskOver(network, campus.Site{Name: name}) != campus.Other {
					r.Errorf("%s: a query in flight over %s was not answered", lane, network)
				}
			})
			r.Await(patience, "the query to be in flight", func() bool { _, ok := arrived.Load(name + "."); return ok })
		}
		go func() {
			time.Sleep(500 * time.Millisecond)
			for range 2 * queries { // with those that were sent again
				select {
				case release <- struct{}{}:
				case <-time.After(10 * time.Millisecond):
				}
			}
		}()
		s.Stop()
		asking.Wait()
	}
}

func uplinkAndICMP(r *rig) {
	s := r.fleet("cycle 30s", "all")[0] // among so many, a busy machine spoils a first score
	load := s.Load(queryRate, r.Sites...)

	r.SetFaults(simnet.NoUplink)
	r.awaitProblem(s, "steering of that family is suspended")
	time.Sleep(10 * time.Second) // several sweeps, each of which could evict
	r.SetFaults(simnet.NoICMP)
	r.awaitProblem(s, "Pings over ipv4 fail everywhere")
	if tally := load.Take(); tally.Outcomes[campus.Lost]+tally.Outcomes[campus.Wrong] > 0 {
		r.Errorf("with no uplink, only SERVFAIL is excused: %v", tally)
	}
	r.AwaitSteering(s)
	if n := s.Status().Evictions; n > 0 {
		r.Errorf("%d evictions through faults of our own", n)
	}
	r.evict(r.Sites[0], s)
	r.SetFaults(0)
	r.Await(patience, "the faults to pass", func() bool { return s.Healthy() && s.Gives(campus.Steered, r.Sites[1:]...) })
	r.judge("once the uplink is back", load, 0)
}

func deadResolvers(r *rig) {
	s := r.Server(r.Seed, everyName, "cycle 5s").Start()
	r.AwaitSteering(s)
	check := r.load(r.Sites, s)
	r.setResolvers(false)
	r.Await(patience, "the status to tell of them", func() bool { return strings.Contains(s.Problems(), "No public resolver") })
	r.setResolvers(true)
	r.awaitNewSite("www.sim-later.com", s)
	check(90)
	if s.Status().Evictions > 0 {
		r.Error("dead resolvers led to evictions")
	}
}

func malformedAndSlow(r *rig) {
	const slow = 500
	s := r.fleet("", "all")[0]
	check := r.load(r.Sites, s)
	before := s.Usage()
	s.Garble(4000)
	if closed := s.Dawdle(slow, patience); closed < slow {
		r.Errorf("%d slow clients keep their connections", slow-closed)
	}
	check(90)
	if after := r.awaitUsage(s, before); after.MemoryMB > before.MemoryMB+300 {
		r.Error("memory has grown by more than 300 MB")
	}
}

// overload asks for names that all need recursion. What the server can take is
// found first, by doubling the rate until it falls behind.
func overload(r *rig) {
	const (
		mostRate = 20_000
		// mostGrowth, in MB, allows for the cache and the race detector's shadow.
		mostGrowth = 1500
	)
	s := r.Server(r.Seed)
	s.Next, s.Env = r.Recurse(), []string{"GOMAXPROCS=1"}
	r.AwaitSteering(s.Start())
	before := s.Usage()
	capacity := 0
	for rate := 250; rate <= mostRate; rate *= 2 {
		answered := r.flood(s, rate, 1)
		capacity = max(capacity, answered)
		if answered < rate*9/10 {
			break
		}
	}
	peak := 0
	for range 3 {
		answered := r.flood(s, 5*capacity, 2)
		usage := s.Usage()
		r.Logf("it takes %d a second; of %d a second it answered %d, and holds %+v", capacity, 5*capacity, answered/2, usage)
		peak = max(peak, usage.MemoryMB)
	}
	if peak > before.MemoryMB+mostGrowth {
		r.Errorf("memory grew from %d to %d MB", before.MemoryMB, peak)
	}
	r.awaitUsage(s, before)
	r.Await(patience, "recursion to recover", func() bool {
		return !slices.ContainsFunc(r.Sites, func(site campus.Site) bool { return s.Ask(campus.Site{Name: "after." + site.Name}) != campus.Other })
	})
	r.AwaitSteering(s)
	r.load(r.Sites, s)(90)
}

// flood does not wait for replies. It counts the right ones that come while it sends, or just after.
func (r *rig) flood(s *campus.Server, rate, seconds int) int {
	conn, err := s.Dial("udp")
	r.must(err)
	defer conn.Close()
	var answered atomic.Int64
	var reading sync.WaitGroup
	reading.Go(func() {
		reply := make([]byte, dns.MinMsgSize)
		for n, err := conn.Conn.Read(reply); err == nil; n, err = conn.Conn.Read(reply) {
			if n > 3 && reply[3]&0xf == dns.RcodeNameError {
				answered.Add(1)
			}
		}
	})
	packets := make([][]byte, len(r.Sites))
	for i, site := range r.Sites {
		packets[i], err = new(dns.Msg).SetQuestion("0123456789abcdef."+site.Name+".", dns.TypeA).Pack()
		r.must(err)
	}
	began := time.Now()
	for i := range rate * seconds {
		time.Sleep(time.Until(began.Add(time.Duration(i) * time.Second / time.Duration(rate))))
		packet := packets[i%len(packets)]
		copy(packet[13:29], fmt.Sprintf("%016x", rand.Uint64())) // the first label
		_, _ = conn.Conn.Write(packet)
	}
	r.Logf("sent %d queries in %v", rate*seconds, time.Since(began).Round(time.Millisecond))
	r.must(conn.SetReadDeadline(time.Now().Add(300 * time.Millisecond)))
	reading.Wait()
	return int(answered.Load())
}
