package campus

import (
	"fmt"
	"net"
	"slices"
	"strconv"
	"strings"
	"time"

	goredis "github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/logging"

	"github.com/activedns/activedns/internal/simnet/wire/wiretest"
	"github.com/activedns/activedns/internal/testenv"
)

func init() { logging.Disable() } // servers are often down on purpose

// Redis is a redis-server or a redis-sentinel. It keeps nothing across a restart
// unless it is told to SAVE.
type Redis struct {
	*process
	Client *goredis.Client
	Addr   string

	program, config string
	access          Access
}

// Access is what a Redis asks of its clients. The zero value asks nothing.
type Access struct {
	Password  string
	Cert, Key string // paths; the certificate is its own authority
}

// Redis returns one that is not running.
func (c *Campus) Redis(access Access) *Redis {
	return c.newRedis("redis-server", access, "save \"\"\nrepl-diskless-sync-delay 0\nrepl-diskless-load swapdb\nmasterauth "+strconv.Quote(access.Password))
}

func (c *Campus) newRedis(program string, access Access, config string) *Redis {
	c.ports++
	port := 6400 + c.ports
	plain := port
	config += fmt.Sprintf("\nbind 127.0.0.1\ndir %q\nrequirepass %q\n", c.t.TempDir(), access.Password)
	if access.Cert != "" {
		plain += 1000 // for Client alone
		config += fmt.Sprintf("tls-port %d\ntls-cert-file %q\ntls-ca-cert-file %[2]q\ntls-key-file %q\ntls-auth-clients no\ntls-replication yes\n",
			port, access.Cert, access.Key)
	}
	r := &Redis{
		Addr: fmt.Sprint("127.0.0.1:", port), program: testenv.Need(c.t, program), access: access,
		config: c.Write("redis.conf", fmt.Sprintf("%sport %d\n", config, plain)),
		Client: goredis.NewClient(&goredis.Options{
			Addr: fmt.Sprint("127.0.0.1:", plain), Password: access.Password, Dialer: c.Net.Dial, Protocol: 2, MaxRetries: 1, DialerRetries: 1,
		}),
	}
	r.process = c.newProcess(program + " at " + r.Addr)
	c.t.Cleanup(func() { _ = r.Client.Close() })
	return r
}

// Start returns the server once it answers.
func (r *Redis) Start(args ...string) *Redis {
	r.c.t.Helper()
	r.start(wiretest.Command(append([]string{r.program, r.config}, args...)...))
	r.c.Await(Patience, "Redis to start", func() bool { return r.Client.Ping(r.c.t.Context()).Err() == nil })
	return r
}

// Store returns the option that names it.
func (r *Redis) Store() string {
	if r.access.Cert != "" {
		return "store rediss://" + r.Addr + "/0"
	}
	return "store redis://" + r.Addr + "/0"
}

// Records counts those of a site.
func (r *Redis) Records(site string) int {
	return int(r.Client.HLen(r.c.t.Context(), "activedns:"+site+":records").Val())
}

// Replicated is a master, a replica and three Sentinels, all running.
type Replicated struct {
	Master, Replica *Redis
	Sentinels       []*Redis
}

// Replicated returns them once they are ready to fail over.
func (c *Campus) Replicated(access Access) *Replicated {
	r := &Replicated{Master: c.Redis(access).Start(), Replica: c.Redis(access)}
	_, port, _ := net.SplitHostPort(r.Master.Addr)
	config := "sentinel monitor main 127.0.0.1 " + port + " 2\nsentinel down-after-milliseconds main 3000\nsentinel failover-timeout main 5000"
	if access.Password != "" {
		config += "\nsentinel auth-pass main " + strconv.Quote(access.Password)
	}
	r.startReplica()
	for range 3 {
		r.Sentinels = append(r.Sentinels, c.newRedis("redis-sentinel", access, config).Start())
	}
	for _, s := range r.Sentinels {
		c.Await(Patience, "the Sentinels to meet", func() bool {
			return strings.Contains(s.Client.Info(c.t.Context(), "sentinel").Val(), "slaves=1,sentinels=3")
		})
	}
	return r
}

func (r *Replicated) startReplica() {
	c := r.Master.c
	host, port, _ := net.SplitHostPort(r.Master.Addr)
	r.Replica.Start("--replicaof", host, port)
	c.Await(Patience, "the replica to catch up", func() bool {
		return strings.Contains(r.Replica.Client.Info(c.t.Context(), "replication").Val(), "master_link_status:up")
	})
}

// Store returns the option that names the Sentinels.
func (r *Replicated) Store() string {
	return r.Sentinels[0].Store() + "?master_name=main&addr=" + r.Sentinels[1].Addr + "&addr=" + r.Sentinels[2].Addr
}

// FailOver kills the master, and brings it back as the replica of the one that
// the Sentinels promote.
func (r *Replicated) FailOver() {
	c := r.Master.c
	c.t.Helper()
	r.Master.Kill()
	// A Sentinel that was starved of processor time does nothing for 30 seconds.
	c.Await(Patience+30*time.Second, "the Sentinels to fail over", func() bool {
		return !slices.ContainsFunc(r.Sentinels, func(s *Redis) bool {
			return s.cmd != nil && !strings.Contains(s.Client.Info(c.t.Context(), "sentinel").Val(), "address="+r.Replica.Addr)
		})
	})
	r.Master, r.Replica = r.Replica, r.Master
	r.startReplica()
}
