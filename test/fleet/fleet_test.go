//go:build linux

package fleet

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"net"
	"slices"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/simnet"
	"github.com/activedns/activedns/internal/testenv"
	"github.com/activedns/activedns/test/fleet/campus"
)

const (
	takeover = 30 * time.Second
	// everyName takes each name that has had enough queries.
	everyName = "top 100%"
)

func oneMeasures(r *rig) {
	redis := r.Redis(campus.Access{}).Start()
	var servers []*campus.Server
	for _, role := range []string{"all", "all", "serve"} {
		servers = append(servers, r.Server(r.Seed, everyName, quickMonitor, redis.Store(), "role "+role).Start())
	}
	r.AwaitSteering(servers...)
	leader := r.AwaitLeader(patience, servers...)
	followers := without(servers, leader)
	if asked, once := r.resolverQueries(), len(r.Sites)*len(r.Resolvers()); asked < once/2 || asked >= 2*once {
		r.Errorf("the public resolvers got %d queries, and one client sends %d", asked, once)
	}
	check := r.load(r.Sites[3:], followers...)

	r.must(redis.Client.ConfigResetStat(r.Context()).Err())
	var lags []time.Duration
	for _, site := range r.Sites[:3] {
		lags = append(lags, r.evictionLag(site, leader, followers))
	}
	slices.Sort(lags)
	r.Logf("the last server dropped a dead edge %v after the measurer", lags)
	if lags[1] > time.Second {
		r.Error("the median is over a second")
	}
	if strings.Contains(redis.Client.Info(r.Context(), "commandstats").Val(), "hscan") {
		r.Error("a server loaded the whole table, and did not follow the stream")
	}

	leader.Kill()
	began := time.Now()
	leader = r.AwaitLeader(takeover, followers...)
	r.Logf("another server took over after %v", time.Since(began).Round(time.Millisecond))
	r.awaitNewSite("www.sim-later.com", servers[2])
	check(90)

	r.EndLoads()
	leader.Stop()
	if holder := redis.Client.Get(r.Context(), "activedns:default:lease").Val(); holder != "" {
		r.Errorf("%s keeps the lease after SIGTERM", holder)
	}
}

// evictionLag kills an edge, and returns how much longer than the leader the others served it.
func (r *rig) evictionLag(site campus.Site, leader *campus.Server, followers []*campus.Server) time.Duration {
	servers := append([]*campus.Server{leader}, followers...)
	dropped := make([]time.Time, len(servers))
	before := leader.Status().Evictions
	r.Kill(site.Near)
	var watching sync.WaitGroup
	for i, s := range servers {
		watching.Go(func() {
			for began := time.Now(); s.Ask(site) != campus.Passed && time.Since(began) < patience; {
				time.Sleep(40 * time.Millisecond)
			}
			dropped[i] = time.Now()
		})
	}
	watching.Wait()
	for _, s := range servers {
		r.Await(patience, "the eviction to be listed", func() bool { return s.Status().Evictions > before && s.Gives(campus.Passed, site) })
	}
	r.Ban(site.Near, 0)
	return slices.MaxFunc(dropped, time.Time.Compare).Sub(dropped[0]).Round(time.Millisecond)
}

// countsAreMerged needs 20 queries from three clients. No server sees that many.
func countsAreMerged(r *rig) {
	ip := testenv.Command(testenv.Need(r, "ip"), "address", "add", "10.9.0.1/24", "dev", "lo")
	r.must(r.Net.Inside(ip.Run))
	redis := r.Redis(campus.Access{}).Start()
	var servers []*campus.Server
	for _, role := range []string{"all", "all", "serve"} {
		servers = append(servers, r.Server(everyName, redis.Store(), "role "+role).Start())
	}
	r.AwaitLeader(patience, servers...)
	popular, rare := r.Sites[0], r.AddSite("www.sim-rare.com")
	for i, s := range servers {
		for site, queries := range map[campus.Site]int{popular: 7, rare: 6} {
			client := dns.Client{Timeout: patience, Dialer: &net.Dialer{LocalAddr: &net.UDPAddr{IP: net.IPv4(10, 9, 0, byte(10+i))}}}
			for range queries {
				r.must(r.Net.Inside(func() error {
					_, _, err := client.Exchange(new(dns.Msg).SetQuestion(site.Name+".", dns.TypeA), s.Host+":53")
					return err
				}))
			}
		}
	}
	r.Await(patience, "the popular name to be taken", func() bool { return slices.Contains(r.Asked(0), popular.Name) })
	r.AwaitSteering(servers...)
	if slices.Contains(r.Asked(0), rare.Name) {
		r.Error("a name with 18 queries was taken")
	}
}

func roles(r *rig) {
	redis := r.Redis(campus.Access{}).Start()
	serve := r.Server(r.Seed, redis.Store(), "role serve").Start()
	check := r.load(r.Sites, serve)
	time.Sleep(5 * time.Second)
	probed := r.Probed()
	delete(probed, r.Forwarder().Addr.Addr())
	if !serve.Gives(campus.Passed, r.Sites...) || r.resolverQueries() > 0 || len(probed) > 0 || serve.Status().Measurer != "" {
		r.Errorf("role serve measured: %d queries, and probes to %v", r.resolverQueries(), probed)
	}
	if !strings.Contains(serve.Problems(), "role all or measure") {
		r.Errorf("with no measurer, its problems are %q", serve.Problems())
	}
	measure := r.Server(r.Seed, redis.Store(), "role measure").Start()
	r.AwaitSteering(serve)
	if !measure.Gives(campus.Passed, r.Sites...) {
		r.Error("role measure changed an answer")
	}

	// A reload swaps the roles.
	serve.Options[2], measure.Options[2] = "role all", "role serve"
	if !serve.Reload() || !measure.Reload() {
		r.Fatal("a reload failed")
	}
	r.Await(takeover, "the lease to move", func() bool { return campus.Leader(serve, measure) == serve })
	r.AwaitSteering(serve, measure)
	check(0)
}

// deposedHolder stops a leader that always has something to write.
func deposedHolder(r *rig) {
	redis := r.Redis(campus.Access{}).Start()
	old := r.Server(r.Seed, "cycle 1s", redis.Store()).Start()
	r.AwaitSteering(old)
	heir := r.fleet(redis.Store(), "all")[0]
	check := r.load(r.Sites[1:], heir)
	name := old.Status().Measurer

	old.Signal(syscall.SIGSTOP)
	r.AwaitLeader(takeover, heir)
	since := redis.Client.XRevRangeN(r.Context(), "activedns:default:changes", "+", "-", 1).Val()[0].ID
	r.evict(r.Sites[0], heir)
	old.Signal(syscall.SIGCONT)
	if r.AwaitLeader(patience, old, heir) != heir {
		r.Fatal("the old holder has the lease again")
	}
	r.awaitPassing(patience, r.Sites[0], old, heir)
	changes := redis.Client.XRange(r.Context(), "activedns:default:changes", "("+since, "+").Val()
	if text := fmt.Sprint(changes); len(changes) == 0 || strings.Contains(text, `"head":"`+name) {
		r.Errorf("the changes since %s was deposed are %s", name, text)
	}
	check(90)
}

func missedChanges(r *rig) {
	redis := r.Redis(campus.Access{}).Start()
	servers := r.fleet(redis.Store(), "all", "serve")
	servers[1].Signal(syscall.SIGSTOP)
	r.evict(r.Sites[0], servers[0])
	r.Await(patience, "the eviction to be stored", func() bool { return redis.Client.ZCard(r.Context(), "activedns:default:evictions").Val() > 0 })
	r.must(redis.Client.XTrimMaxLen(r.Context(), "activedns:default:changes", 0).Err())
	r.evict(r.Sites[1], servers[0])
	servers[1].Signal(syscall.SIGCONT)
	r.Await(patience, "the server to catch up", func() bool {
		return servers[1].Status().Evictions >= 2 && servers[1].Gives(campus.Passed, r.Sites[:2]...) && servers[1].Gives(campus.Steered, r.Sites[2])
	})
}

// sitesNeverMix gives the second site an uplink over which a near host is the farthest.
func sitesNeverMix(r *rig) {
	redis := r.Redis(campus.Access{}).Start()
	north := r.Server(r.Seed, redis.Store(), "site north").Start()
	r.AwaitSteering(north)
	site := r.Sites[0]
	r.SetDetour(1, site.Near, 600*time.Millisecond)
	south := r.Server(r.Seed, redis.Store(), "site south", fmt.Sprint("source ", simnet.Uplink(1))).Start()
	r.Await(patience, "the second site to measure", func() bool { return south.Gives(campus.Steered, r.Sites[1]) && !south.Status().Measuring })
	follower := r.Server(redis.Store(), "site north", "role serve").Start()
	r.AwaitSteering(follower, north)
	if !south.Gives(campus.Passed, site) || campus.Leader(south) == nil || campus.Leader(north, follower) != north {
		r.Error("the sites share their RTTs or their lease")
	}
}

func secrets(r *rig) {
	access := r.access()
	redis := r.Redis(access).Start()
	trust, passwordFile := "ca "+access.Cert, "store_password_file "+r.Write("password", "\ufeff"+access.Password+"\r\n")
	fromFile := r.Server(r.Seed, redis.Store(), trust, passwordFile).Start()
	fromEnv := r.Server(redis.Store(), trust, "role serve")
	fromEnv.Env = []string{"ACTIVEDNS_REDIS_PASSWORD=" + access.Password}
	r.AwaitSteering(fromFile, fromEnv.Start())

	mistaken := r.Server(redis.Store(), trust, "role serve")
	mistaken.Env = []string{"ACTIVEDNS_REDIS_PASSWORD=not " + access.Password}
	r.awaitProblem(mistaken.Start(), "WRONGPASS")
	wary := r.Server(redis.Store(), passwordFile, "role serve").Start()
	r.awaitProblem(wary, "certificate")
	for _, s := range []*campus.Server{mistaken, wary} {
		if !s.Gives(campus.Passed, r.Sites...) {
			r.Errorf("%s does not resolve without its store", s.Host)
		}
	}
	for _, s := range []*campus.Server{fromFile, fromEnv, mistaken, wary} {
		shown := r.run(s, "status", s.Admin()) + r.run(s, "status", "--json", s.Admin()) + r.run(s, "check", "-c", s.Corefile)
		s.Stop()
		if strings.Contains(shown+s.Log(), "hunter2") {
			r.Errorf("the password is shown:\n%s%s", shown, s.Log())
		}
	}
}

// access returns TLS and a password.
func (r *rig) access() campus.Access {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	r.must(err)
	template := &x509.Certificate{
		NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(time.Hour), IsCA: true, BasicConstraintsValid: true,
		IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)},
	}
	template.Subject.CommonName = "redis"
	cert, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	r.must(err)
	private, err := x509.MarshalPKCS8PrivateKey(key)
	r.must(err)
	return campus.Access{
		Password: "hunter2 /@#",
		Cert:     r.Write("cert.pem", string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: cert}))),
		Key:      r.Write("key.pem", string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: private}))),
	}
}
