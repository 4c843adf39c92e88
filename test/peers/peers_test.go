//go:build linux

package main

import (
	"fmt"
	"net/netip"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/bench"
	"github.com/activedns/activedns/internal/simnet"
	"github.com/activedns/activedns/internal/simnet/wire/wiretest"
	"github.com/activedns/activedns/internal/testenv"
)

// SmartDNS goes on without an upstream that it cannot use, which would be to our gain.
func TestSmartDNSReachesEveryUpstream(t *testing.T) {
	testenv.Need(t, "smartdns")
	c := newContest(worlds[0], options{names: 20, seed: 1}, "", t.TempDir())
	c.network, c.files = wiretest.Start(t, c.truth)
	all := contenders(c.truth, c.files, "")
	smart := all[slices.IndexFunc(all, func(one contender) bool { return one.id == smartDNS })]
	p, err := c.start(t.Context(), smart)
	if err != nil {
		t.Fatal(err)
	}
	defer p.Stop()
	var missed []int
	for _, name := range simnet.SampleNames(200) {
		_, _ = c.ask(t.Context(), smart, name)
		missed = nil
		for i := range c.truth.Resolvers() {
			if i != simnet.DeadResolver && c.truth.Traffic(i).Queries == 0 {
				missed = append(missed, i)
			}
		}
		if missed == nil {
			return
		}
		time.Sleep(100 * time.Millisecond)
	}
	t.Fatal(p.Explain(fmt.Errorf("upstreams %v got no query", missed)))
}

// The figures of so short a run mean nothing, and none is checked.
func TestSmoke(t *testing.T) {
	testenv.Need(t, "smartdns")
	testenv.Need(t, "unbound")
	wiretest.Start(t, simnet.New(simnet.Options{})) // skips where there are no namespaces
	c := newContest(worlds[1], options{names: 12, rounds: 1, seed: 1}, testenv.Program(t), filepath.Join(t.TempDir(), "world"))
	if err := c.run(t.Context()); err != nil {
		t.Fatal(err)
	}
	text := markdown([]*contest{c})
	for _, one := range c.contenders {
		if strings.Count(text, "\n| "+one.title+" |") != 2 || c.settled.broken(c.truth, one.id).answers == 0 {
			t.Errorf("%s lacks a row or an answer:\n%s", one.title, text)
		}
	}
}

func TestTargetsCanBeMissed(t *testing.T) {
	c := newContest(worlds[1], options{names: 20, seed: 1}, "", "")
	name := c.truth.Names(simnet.Mismapped)[0]
	c.truth.Respond(c.truth.Forwarder().Addr.Addr(), new(dns.Msg).SetQuestion(name+".", dns.TypeA), true) // makes some known
	known := c.truth.Returned(name, simnet.IPv4)
	near := known[0].Addr
	for _, seen := range known {
		if c.truth.RTT(seen.Addr) < c.truth.RTT(near) {
			near = seen.Addr
		}
	}
	c.contenders, c.warmUps[ours] = []contender{{id: ours}, {id: unbound, peer: true}, {id: smartDNS}}, new(tally)
	for _, try := range []struct {
		addr   netip.Addr
		lead   float64
		absent string
	}{{near, 1, "MISSED"}, {c.truth.AddHost(simnet.Host{RTT: time.Second}), -1, "| met |"}} {
		figures := bench.Figures{Total: bench.Metric{DiffCI: bench.Interval{try.lead, try.lead}}}
		c.settled = &measurement{answers: []answer{
			{name, ours, false, true, try.addr, 10}, {name, ours, true, true, try.addr, 10},
			{name, unbound, true, true, near, 10}, {name, smartDNS, false, true, near, 10 + try.lead},
		}}
		c.settled.Resolvers, c.empty = []bench.Resolver{{}, {Figures: figures, Warm: figures}, {}}, new(measurement)
		if text := c.targets(); strings.Contains(text, try.absent) || strings.Count(text, "\n") != 7 {
			t.Errorf("want seven rows without %q:\n%s", try.absent, text)
		}
	}
}
