package recurse

import (
	"reflect"
	"slices"
	"sync"

	"github.com/coredns/caddy"

	"github.com/activedns/activedns/internal/environ"
	"github.com/activedns/activedns/plugin/internal/host"
	"github.com/activedns/activedns/recursor"
)

// shared is a recursor and the server blocks that use it. In a reload the new
// blocks start before the old ones stop, so one whose options stay is never let go.
type shared struct {
	*recursor.Recursor
	options recursor.Config
	env     environ.Env
	users   []*stage
	unlist  func()
}

var running struct {
	sync.Mutex
	recursors []*shared
}

// share gives user a recursor for as long as its server runs.
func share(c *caddy.Controller, cfg recursor.Config, user *stage) {
	env := environ.Current()
	c.Set(user, true) // marks the instance that user belongs to
	c.OnStartup(func() error {
		releaseOrphans()
		user.recursor.Store(acquire(cfg, env, user))
		// An instance that fails to start is never told. The one that it was to
		// replace is, whether or not it has this directive.
		for _, instance := range caddy.Instances() {
			if !owns(instance, user) {
				instance.OnRestartFailed = append(instance.OnRestartFailed, func() error { releaseOrphans(); return nil })
			}
		}
		return nil
	})
	c.OnShutdown(func() error {
		release(func(other *stage) bool { return other == user })
		return nil
	})
}

func owns(instance *caddy.Instance, user *stage) bool {
	instance.StorageMu.RLock()
	defer instance.StorageMu.RUnlock()
	return instance.Storage[user] != nil
}

func acquire(cfg recursor.Config, env environ.Env, user *stage) *recursor.Recursor {
	running.Lock()
	defer running.Unlock()
	i := slices.IndexFunc(running.recursors, func(s *shared) bool {
		return reflect.DeepEqual(s.options, cfg) && sameNetwork(s.env, env)
	})
	if i < 0 {
		s := &shared{options: cfg, env: env}
		cfg.Network, cfg.Now = env.DNS, env.Now
		cfg.Warn, cfg.Observe = func(text string) { log.Warning(text) }, count
		s.Recursor = recursor.New(cfg)
		s.unlist = host.AddRecursor(operated{s.Recursor})
		i, running.recursors = len(running.recursors), append(running.recursors, s)
	}
	s := running.recursors[i]
	s.users = append(s.users, user)
	return s.Recursor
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
	release(func(user *stage) bool {
		return !slices.ContainsFunc(instances, func(instance *caddy.Instance) bool { return owns(instance, user) })
	})
}

func release(gone func(*stage) bool) {
	running.Lock()
	defer running.Unlock()
	running.recursors = slices.DeleteFunc(running.recursors, func(s *shared) bool {
		s.users = slices.DeleteFunc(s.users, gone)
		if len(s.users) > 0 {
			return false
		}
		s.unlist()
		s.Close()
		return true
	})
}
