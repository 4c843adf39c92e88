package recurse

import (
	"reflect"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/coredns/caddy"

	"github.com/activedns/activedns/internal/environ"
	"github.com/activedns/activedns/internal/service"
	"github.com/activedns/activedns/plugin/internal/host"
	"github.com/activedns/activedns/recursor"
)

// shared is a recursor and the directives that use it. In a reload the new blocks
// start before the old ones stop, so one whose options stay is never let go.
type shared struct {
	*recursor.Recursor
	options recursor.Config // but for Insecure, which may change while it runs
	env     environ.Env
	users   []*user // the newest last
	unlist  func()
}

// user is one directive.
type user struct {
	// recursor is nil until the server starts. A plugin that starts earlier may
	// ask in the meantime.
	recursor atomic.Pointer[recursor.Recursor]
	corefile caddy.Context
	insecure []string
	keeps    bool // the cache, through a restart
}

var running struct {
	sync.Mutex
	recursors []*shared
	insecure  []string // by the operator's order
}

func init() {
	host.OnInsecure(func(names []string) {
		running.Lock()
		defer running.Unlock()
		running.insecure = names
		for _, s := range running.recursors {
			s.setInsecure()
		}
	})
}

func (s *shared) newest() *user { return s.users[len(s.users)-1] }

func (s *shared) setInsecure() { s.SetInsecure(slices.Concat(s.newest().insecure, running.insecure)) }

// share returns a user that has a recursor for as long as its server runs.
func share(c *caddy.Controller, s settings) *user {
	env, u := environ.Current(), &user{corefile: c.Context(), insecure: s.Insecure}
	u.keeps, s.Insecure = !s.forgets && env.DNS == nil, nil
	c.Set(u, true) // marks the instance that it belongs to
	c.OnStartup(func() error {
		releaseOrphans()
		service.ClaimState()
		u.recursor.Store(acquire(s.Config, env, u))
		// An instance that fails to start is never told. The one that it was to
		// replace is, whether or not it has this directive.
		for _, instance := range caddy.Instances() {
			if !owns(instance, u) {
				instance.OnRestartFailed = append(instance.OnRestartFailed, func() error { releaseOrphans(); return nil })
			}
		}
		return nil
	})
	c.OnShutdown(func() error {
		release(func(other *user) bool { return other == u })
		return nil
	})
	return u
}

func owns(instance *caddy.Instance, u *user) bool {
	instance.StorageMu.RLock()
	defer instance.StorageMu.RUnlock()
	return instance.Storage[u] != nil
}

func acquire(cfg recursor.Config, env environ.Env, u *user) *recursor.Recursor {
	running.Lock()
	defer running.Unlock()
	s := fitting(cfg, env, u)
	if s == nil {
		s = &shared{options: cfg, env: env}
		cfg.Network, cfg.Now, cfg.Insecure = env.DNS, env.Now, u.insecure
		cfg.Warn, cfg.Observe = func(text string) { log.Warning(text) }, count
		s.Recursor = recursor.New(cfg)
		s.unlist, running.recursors = host.AddRecursor(s.Recursor), append(running.recursors, s)
		s.loadCache(u.keeps)
	}
	s.users = append(s.users, u)
	s.setInsecure()
	return s.Recursor
}

// fitting will take one from the last Corefile that differs only in its insecure lines.
func fitting(cfg recursor.Config, env environ.Env, u *user) (fit *shared) {
	for _, s := range running.recursors {
		switch {
		case !reflect.DeepEqual(s.options, cfg) || !sameNetwork(s.env, env):
		case slices.Equal(s.newest().insecure, u.insecure):
			return s
		case s.newest().corefile != u.corefile:
			fit = s
		}
	}
	return fit
}

// sameNetwork keeps apart the simulated worlds of one process, where they can be
// told apart.
func sameNetwork(a, b environ.Env) bool {
	x, y := reflect.ValueOf(a.DNS), reflect.ValueOf(b.DNS)
	if x.IsValid() && y.IsValid() && !x.Comparable() {
		return x.Type() == y.Type()
	}
	return a.DNS == b.DNS
}

func releaseOrphans() {
	instances := caddy.Instances()
	release(func(u *user) bool {
		return !slices.ContainsFunc(instances, func(instance *caddy.Instance) bool { return owns(instance, u) })
	})
}

func release(gone func(*user) bool) {
	running.Lock()
	defer running.Unlock()
	running.recursors = slices.DeleteFunc(running.recursors, func(s *shared) bool {
		s.users = slices.DeleteFunc(s.users, gone)
		if len(s.users) > 0 {
			s.setInsecure()
			return false
		}
		s.unlist()
		s.Close()
		return true
	})
}
