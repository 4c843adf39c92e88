//go:build linux

package fleet

import (
	"strings"
	"syscall"
	"time"

	"github.com/activedns/activedns/test/fleet/campus"
)

// deadEdgeLimit is how long a server that watches may serve a dead edge.
const deadEdgeLimit = 45 * time.Second

// awaitWrittenBack shows what Redis holds through a new server, which has nothing else to go by.
func (r *rig) awaitWrittenBack(steered, evicted []campus.Site, options ...string) {
	r.Helper()
	witness := r.Server(append(options, "role serve")...).Start()
	r.Await(patience, "the table to be written back", func() bool {
		return witness.Gives(campus.Steered, steered...) && witness.Gives(campus.Passed, evicted...) && witness.Status().Evictions >= len(evicted)
	})
	witness.Stop()
}

func redisAbsent(r *rig) {
	redis := r.Redis(campus.Access{})
	servers := r.fleet(redis.Store(), "all", "all")
	serve := r.Server(redis.Store(), "role serve").Start()
	check, checkServe := r.load(r.Sites[1:], servers...), r.load(r.Sites[1:], serve)
	r.awaitProblem(serve, "cannot be used", redis.Addr)
	r.evict(r.Sites[0], servers[0])
	r.awaitPassing(deadEdgeLimit, r.Sites[0], servers[1])

	r.setResolvers(false)
	redis.Start()
	r.AwaitLeader(patience, append(servers, serve)...)
	r.awaitWrittenBack(r.Sites[1:], r.Sites[:1], redis.Store())
	r.Await(patience, "the problem to pass", func() bool { return !strings.Contains(serve.Problems(), "store") })
	check(90)
	checkServe(0)
}

func redisFrozen(r *rig) {
	const trust = 90 * time.Second
	redis := r.Redis(campus.Access{}).Start()
	servers := r.fleet(redis.Store(), "all", "all", "serve")
	probing, serve, victim, rest := servers[:2], servers[2], r.Sites[0], r.Sites[1:]
	r.AwaitLeader(patience, servers...)
	r.Await(patience, "the first cycle to end", func() bool { return !serve.Status().Measuring })
	check, checkServe := r.load(rest, probing...), r.load(rest, serve)

	redis.Signal(syscall.SIGSTOP)
	frozen := time.Now()
	r.ResetAccounts()
	r.Kill(victim.Near)
	r.Logf("without Redis, a dead edge was dropped after %v", r.awaitPassing(deadEdgeLimit, victim, probing...))
	for _, s := range probing {
		r.awaitProblem(s, "cannot be used")
		r.Await(patience, "the server to be alone", func() bool { return s.Status().Duty == "alone" })
	}
	r.ResetAccounts()

	// Its last word from the measurer came up to a few seconds before.
	time.Sleep(time.Until(frozen.Add(trust - 10*time.Second)))
	checkServe(90)
	time.Sleep(time.Until(frozen.Add(trust)))
	for _, site := range r.Sites {
		if serve.Ask(site) != campus.Passed {
			r.Errorf("role serve still steers %s after %v", site.Name, time.Since(frozen))
		}
	}
	if n := r.resolverQueries(); n > 0 {
		r.Errorf("servers with no lease sent %d queries to the public resolvers", n)
	}
	check(90)

	r.Ban(victim.Near, 0)
	checkVictim := r.load(r.Sites[:1], probing...)
	r.setResolvers(false)
	redis.Signal(syscall.SIGCONT)
	r.AwaitLeader(patience, servers...)
	r.awaitWrittenBack(rest, r.Sites[:1], redis.Store())
	r.Await(patience, "role serve to steer again", func() bool { return serve.Gives(campus.Steered, rest...) })
	check(90)
	checkServe(0)
	checkVictim(0)
}

func redisRestarted(r *rig) {
	redis := r.Redis(campus.Access{}).Start()
	servers := r.fleet(redis.Store(), "all", "all", "serve")
	check := r.load(r.Sites[2:], servers...)
	r.setResolvers(false)
	r.evict(r.Sites[0], servers...)
	r.Ban(r.Sites[0].Near, 0)

	redis.Kill()
	r.awaitProblem(servers[2], "cannot be used")
	redis.Start()
	r.awaitWrittenBack(r.Sites[1:], r.Sites[:1], redis.Store())
	check(90)

	// A snapshot from before an eviction, and from an earlier holder, must not undo it.
	r.must(redis.Client.Save(r.Context()).Err())
	leader := r.AwaitLeader(patience, servers...)
	other := without(servers, leader)[0]
	leader.Options[3] = "role serve"
	leader.Reload()
	r.Await(takeover, "the lease to move", func() bool { return campus.Leader(servers...) == other })
	r.evict(r.Sites[1], servers...)
	r.Ban(r.Sites[1].Near, 0)
	checkEvicted := r.load(r.Sites[:2], servers...)
	redis.Kill()
	redis.Start()
	r.AwaitLeader(patience, servers...)
	r.awaitWrittenBack(r.Sites[2:], r.Sites[:2], redis.Store())
	check(90)
	checkEvicted(0)
}

// redisFailedOver uses TLS and a password throughout, and loses the first Sentinel too.
func redisFailedOver(r *rig) {
	access := r.access()
	redis := r.Replicated(access)
	options := []string{redis.Store(), "ca " + access.Cert, "store_password_file " + r.Write("password", access.Password)}
	servers := r.fleet(strings.Join(options, "\n"), "all", "serve")
	check := r.load(r.Sites[1:], servers...)
	r.setResolvers(false)

	redis.Sentinels[0].Kill()
	redis.FailOver()
	r.evict(r.Sites[0], servers...)
	r.awaitWrittenBack(r.Sites[1:], r.Sites[:1], options...)
	check(90)
}

func redisNewer(r *rig) {
	redis := r.Redis(campus.Access{}).Start()
	r.must(redis.Client.MSet(r.Context(), "activedns:default:format", "99", "activedns:default:records", "of another kind").Err())
	s := r.fleet(redis.Store(), "all")[0]
	check := r.load(r.Sites, s)
	r.awaitProblem(s, "newer version", "move it away")
	check(90)
	if keys := redis.Client.Keys(r.Context(), "*").Val(); len(keys) != 2 || redis.Client.Get(r.Context(), "activedns:default:format").Val() != "99" {
		r.Errorf("Redis was written to, and has %v", keys)
	}
}
