//go:build linux

package soak

import (
	"flag"
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/activedns/activedns/internal/simnet"
	"github.com/activedns/activedns/internal/testenv"
	"github.com/activedns/activedns/test/fleet/campus"
)

var span = flag.Duration("for", 0, "run the soak for this long, such as 30m")

const (
	sites      = 60 // enough networks to tell our own faults from theirs
	queryRate  = 75 // for each server
	uplinkDown = "uplink down"
	outage     = 20 * time.Second
	// recovery is no target. An evicted address is tried at doubling intervals.
	recovery = 3 * time.Minute
)

type soak struct {
	*testing.T
	*campus.Campus
	redis   *campus.Replicated
	fleet   []*campus.Server // two that may measure, and one that only serves
	single  *campus.Server   // on bbolt
	servers []*campus.Server
	loads   map[*campus.Server]*campus.Load
	round   int
}

var faults = []struct {
	name  string
	cause func(*soak)
}{
	{"Redis frozen", func(s *soak) {
		s.redis.Replica.Signal(syscall.SIGSTOP)
		s.redis.Master.Signal(syscall.SIGSTOP)
		time.Sleep(outage)
		s.redis.Master.Signal(syscall.SIGCONT)
		s.redis.Replica.Signal(syscall.SIGCONT)
	}},
	{"an edge dies", (*soak).killEdge},
	{"Redis emptied", func(s *soak) { s.redis.Master.Client.FlushAll(s.Context()) }},
	{"kill -9 of the measurer", func(s *soak) {
		leader := s.AwaitLeader(recovery, s.fleet...)
		s.loads[leader].Without(func() {
			leader.Kill()
			s.AwaitLeader(recovery, slices.DeleteFunc(slices.Clone(s.fleet), func(other *campus.Server) bool { return other == leader })...)
			leader.Start()
		})
	}},
	{"Redis failed over", func(s *soak) { s.redis.FailOver() }},
	{"reloads", (*soak).reload},
	{uplinkDown, func(s *soak) {
		// A recursor takes longer to give up on a new name than a client waits.
		s.loads[s.single].Without(func() {
			s.SetFaults(simnet.NoUplink)
			time.Sleep(2 * outage)
			s.SetFaults(0)
			s.awaitRecursion()
		})
	}},
	{"ICMP blocked", func(s *soak) {
		s.SetFaults(simnet.NoICMP)
		time.Sleep(outage)
		s.SetFaults(0)
	}},
	{"public resolvers dead", func(s *soak) {
		for _, change := range []func(int){
			func(i int) { s.Kill(s.Resolvers()[i].Addr.Addr()) },
			func(i int) { s.Revive(s.Resolvers()[i].Addr.Addr()) },
		} {
			for i := range s.Resolvers() {
				change(i)
			}
			time.Sleep(outage / 2)
		}
	}},
	{"malformed packets and slow clients", func(s *soak) {
		for _, server := range s.servers {
			server.Garble(2000)
			server.Dawdle(200, outage)
		}
	}},
	{"SIGTERM of the measurer", func(s *soak) {
		leader := s.AwaitLeader(recovery, s.fleet...)
		s.loads[leader].Without(func() {
			leader.Stop()
			leader.Start()
		})
	}},
}

// killEdge leaves the judge to fail any answer that has the edge after 45 seconds.
func (s *soak) killEdge() {
	site := s.Sites[s.round%sites]
	s.Kill(site.Near)
	s.Ban(site.Near, 45*time.Second)
	took, _ := campus.Within(recovery, func() bool {
		return !slices.ContainsFunc(s.servers, func(server *campus.Server) bool { return !server.Gives(campus.Passed, site) })
	})
	s.Logf("the dead edge was out of all answers after %v", took.Round(100*time.Millisecond))
	time.Sleep(outage / 2)
	s.Unban(site.Near)
	s.Revive(site.Near)
}

func (s *soak) reload() {
	for _, server := range s.servers {
		options := server.Options
		for _, more := range []string{"fast_lane off", "no_such_option", "ttl 30", ""} {
			server.Options = slices.Concat(options, []string{more})
			if server.Reload() == (more == "no_such_option") {
				s.Errorf("%s is wrong about a Corefile with %q", server.Host, more)
			}
			time.Sleep(time.Second)
		}
		server.Options = options
	}
}

func (s *soak) awaitRecursion() {
	if _, ok := campus.Within(recovery, func() bool {
		return !slices.ContainsFunc(s.Sites, func(site campus.Site) bool {
			return s.single.Ask(campus.Site{Name: "new." + site.Name}) != campus.Other
		})
	}); !ok {
		s.Error("recursion does not come back")
	}
}

func (s *soak) recovered() bool {
	return campus.Leader(s.fleet...) != nil && s.redis.Master.Records("default") >= sites &&
		!slices.ContainsFunc(s.servers, func(server *campus.Server) bool {
			return len(server.Status().Families) == 0 || server.Status().Families[0].Suspended || !server.Gives(campus.Steered, s.Sites...)
		})
}

func start(t *testing.T) *soak {
	s := &soak{T: t, Campus: campus.New(t, testenv.Program(t), sites, 17), loads: map[*campus.Server]*campus.Load{}}
	s.redis = s.Replicated(campus.Access{})
	for _, role := range []string{"all", "all", "serve"} {
		s.fleet = append(s.fleet, s.Server(s.Seed, "cycle 10m", "monitor 15s", s.redis.Store(), "role "+role))
	}
	s.single = s.Server(s.Seed, "cycle 10m", "monitor 15s")
	s.single.Next = s.Recurse()
	s.servers = append(slices.Clip(s.fleet), s.single)
	for _, server := range s.servers {
		server.Start()
	}
	s.Await(recovery, "the first cycle", s.recovered)
	for _, server := range s.servers {
		s.loads[server] = server.Load(queryRate, s.Sites...)
	}
	return s
}

func (s *soak) take() (all campus.Tally) {
	for _, load := range s.loads {
		all.Add(load.Take())
	}
	return all
}

func TestSoak(t *testing.T) {
	if *span == 0 {
		t.Skip("the soak runs only with a flag such as -for 30m")
	}
	testenv.NeedRoot(t)
	began := time.Now()
	s := start(t)
	var total campus.Tally
	times, slowest := make([]int, len(faults)), make([]time.Duration, len(faults))
	for n := 0; time.Since(began) < *span; n++ {
		i := n % len(faults)
		s.round = n / len(faults)
		faults[i].cause(s)
		took, ok := campus.Within(recovery, s.recovered)
		time.Sleep(5 * time.Second)
		tally := s.take()
		total.Add(tally)
		times[i], slowest[i] = times[i]+1, max(slowest[i], took)
		t.Logf("%v: %s: recovered in %v; %v", time.Since(began).Round(time.Second), faults[i].name, took.Round(100*time.Millisecond), tally)
		// With no uplink, the forwarder has nothing but SERVFAIL to give.
		if o := tally.Outcomes; !ok || o[campus.Lost]+o[campus.Wrong] > 0 || o[campus.Failed] > 0 && faults[i].name != uplinkDown {
			t.Errorf("%s: queries were lost or answered wrongly, or there was no recovery", faults[i].name)
		}
		if i == len(faults)-1 {
			s.logUsage()
		}
	}
	s.logUsage()
	for i, fault := range faults {
		t.Logf("%s: %d times, slowest recovery %v", fault.name, times[i], slowest[i].Round(100*time.Millisecond))
	}
	t.Logf("in all, over %v: %v", time.Since(began).Round(time.Second), total)
}

func (s *soak) logUsage() {
	for _, server := range s.servers {
		status := server.Status()
		s.Logf("%s, role %s, %s, %d evictions: %+v", server.Host, status.Role, status.Duty, status.Evictions, server.Usage())
	}
}
