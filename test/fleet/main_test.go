//go:build linux

package fleet

import (
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/activedns/activedns/internal/testenv"
	"github.com/activedns/activedns/test/fleet/campus"
)

const (
	patience  = campus.Patience
	queryRate = 20
	// quickMonitor finds a dead edge in seconds.
	quickMonitor = "monitor 2s"
)

type scenario struct {
	name             string
	sites, resolvers int
	run              func(*rig)
}

// The lines run side by side, since most of a scenario is waiting. Those in one
// line take turns, so that two cores are enough.
var lines = [][]scenario{
	{{"kill -9 on bbolt", 4, 3, killedOnBolt}},
	{{"Redis frozen", 4, 3, redisFrozen}},
	{{"one measures and all serve", 6, 3, oneMeasures}, {"counts are merged", 1, 3, countsAreMerged}, {"roles", 3, 3, roles}},
	{{"a deposed holder", 3, 3, deposedHolder}, {"missed changes", 3, 3, missedChanges}, {"sites", 2, 3, sitesNeverMix}, {"secrets", 2, 3, secrets}},
	{{"Redis absent", 3, 3, redisAbsent}, {"Redis restarted", 4, 3, redisRestarted}, {"Redis of a newer version", 2, 3, redisNewer}},
	{{"Redis failed over", 3, 3, redisFailedOver}, {"export and import", 3, 3, exportAndImport}, {"a month off", 3, 3, monthOff}},
	{{"disk full", 2, 3, diskFull}, {"unreadable file", 2, 3, unreadableFile}, {"SIGTERM", 2, 3, sigterm}, {"dead resolvers", 3, 17, deadResolvers}},
	{{"uplink and ICMP", 30, 3, uplinkAndICMP}, {"malformed and slow", 3, 3, malformedAndSlow}},
	{{"three sites", 0, 3, threeSites}},
	{{"reloads", 4, 3, reloads}, {"kill -9 on Redis", 4, 3, killedOnRedis}},
}

func TestFleet(t *testing.T) {
	if testing.Short() {
		t.Skip("this test takes three minutes")
	}
	testenv.NeedRoot(t)
	program := testenv.Program(t)
	play := func(s scenario) {
		t.Run(s.name, func(t *testing.T) { s.run(&rig{t, campus.New(t, program, s.sites, s.resolvers)}) })
	}
	// t.Parallel would run no more at once than there are cores.
	var playing sync.WaitGroup
	for _, line := range lines {
		playing.Go(func() {
			for _, s := range line {
				play(s)
			}
		})
		time.Sleep(2 * time.Second) // starting is the hardest work
	}
	playing.Wait()
	play(scenario{"overload", 3, 3, overload}) // it would starve the others
}

type rig struct {
	*testing.T
	*campus.Campus
}

// fleet starts a server for each role, and waits until all of them steer.
func (r *rig) fleet(store string, roles ...string) (servers []*campus.Server) {
	r.Helper()
	for _, role := range roles {
		servers = append(servers, r.Server(r.Seed, quickMonitor, store, "role "+role).Start())
	}
	r.AwaitSteering(servers...)
	return servers
}

// load keeps queries coming. check fails the test if any so far was lost, answered
// wrongly or held up, or if less than that percentage were steered.
func (r *rig) load(sites []campus.Site, servers ...*campus.Server) (check func(steered int)) {
	var loads []*campus.Load
	for _, s := range servers {
		loads = append(loads, s.Load(queryRate, sites...))
	}
	return func(steered int) {
		r.Helper()
		for i, load := range loads {
			r.judge(servers[i].Host, load, steered)
		}
	}
}

func (r *rig) judge(what string, load *campus.Load, steered int) {
	r.Helper()
	var tally campus.Tally
	r.Await(patience, "enough queries to judge by", func() bool {
		tally.Add(load.Take())
		return len(tally.Times) >= 20
	})
	r.Logf("%s: %v", what, tally)
	// A query that waited for a frozen store would take its timeout of three
	// seconds. A busy machine holds up a few, and for less.
	if o := tally.Outcomes; o[campus.Lost]+o[campus.Failed]+o[campus.Wrong] > 0 || tally.Percentile(95) > time.Second || o[campus.Steered]*100 < steered*len(tally.Times) {
		r.Errorf("%s: want none lost or wrong, 95%% within a second, and %d%% steered", what, steered)
	}
}

// awaitPassing waits until each server gives the owner's answer for a site.
func (r *rig) awaitPassing(limit time.Duration, site campus.Site, servers ...*campus.Server) time.Duration {
	r.Helper()
	return r.Await(limit, site.Name+" to be left alone", func() bool {
		return !slices.ContainsFunc(servers, func(s *campus.Server) bool { return !s.Gives(campus.Passed, site) })
	})
}

// evict kills the near host of a site, and waits until each server lists an eviction more.
func (r *rig) evict(site campus.Site, servers ...*campus.Server) {
	r.Helper()
	before := servers[0].Status().Evictions
	r.Kill(site.Near)
	for _, s := range servers {
		r.Await(patience, "an eviction on "+s.Host, func() bool { return s.Status().Evictions > before && s.Gives(campus.Passed, site) })
	}
}

// awaitProblem waits until both the status and the log say each thing.
func (r *rig) awaitProblem(s *campus.Server, parts ...string) {
	r.Helper()
	for _, part := range parts {
		r.Await(patience, "the status and the log to say: "+part, func() bool {
			return strings.Contains(s.Problems(), part) && strings.Contains(s.Log(), part)
		})
	}
}

// awaitNewSite shows that measuring works: a new name that clients ask for gets steered.
func (r *rig) awaitNewSite(name string, s *campus.Server) campus.Site {
	r.Helper()
	site := r.AddSite(name)
	r.Await(patience, name+" to be steered", func() bool { return s.Gives(campus.Steered, site) })
	return site
}

// setResolvers kills or revives them all. While they are dead, only a store can tell of a near host.
func (r *rig) setResolvers(alive bool) {
	for _, resolver := range r.Resolvers() {
		if alive {
			r.Revive(resolver.Addr.Addr())
		} else {
			r.Kill(resolver.Addr.Addr())
		}
	}
}

func (r *rig) resolverQueries() (total int) {
	for i := range r.Resolvers() {
		total += r.Traffic(i).Queries
	}
	return total
}

func (r *rig) run(s *campus.Server, args ...string) string {
	r.Helper()
	out, err := s.Run(args...)
	r.must(err)
	return out
}

func (r *rig) must(err error) {
	r.Helper()
	if err != nil {
		r.Fatal(err)
	}
}

func without(servers []*campus.Server, one *campus.Server) []*campus.Server {
	return slices.DeleteFunc(slices.Clone(servers), func(s *campus.Server) bool { return s == one })
}
