package host

import (
	"slices"
	"sync"

	"github.com/coredns/caddy"
)

// Shared holds what server blocks have in common, and what outlives a reload. The new
// blocks start before the old ones stop, so a thing that both use is never closed.
type Shared[Thing any] struct {
	Close func(Thing) // it may be nil

	mu     sync.Mutex // guards the rest
	things []*shared[Thing]
}

type shared[Thing any] struct {
	thing Thing
	users []*user
}

// user marks the instance of CoreDNS that it belongs to.
type user struct{ _ byte }

// Use is for the setup of a directive. When its server starts, use is given a thing that
// fits, or else a new one.
func (s *Shared[Thing]) Use(c *caddy.Controller, fits func(Thing) bool, open func() (Thing, error), use func(Thing)) {
	u := new(user)
	c.Set(u, true)
	c.OnStartup(func() error {
		s.releaseOrphans()
		// An instance that fails to start is never told. The one that it was to
		// replace is, whether or not it has this directive.
		for _, instance := range caddy.Instances() {
			if !owns(instance, u) {
				instance.OnRestartFailed = append(instance.OnRestartFailed, func() error { s.releaseOrphans(); return nil })
			}
		}
		thing, err := s.acquire(fits, open, u)
		if err == nil {
			use(thing)
		}
		return err
	})
	c.OnShutdown(func() error {
		s.release(func(other *user) bool { return other == u })
		return nil
	})
}

// All returns the things that are open, the oldest first.
func (s *Shared[Thing]) All() (all []Thing) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, one := range s.things {
		all = append(all, one.thing)
	}
	return all
}

func (s *Shared[Thing]) acquire(fits func(Thing) bool, open func() (Thing, error), u *user) (thing Thing, err error) {
	s.mu.Lock()
	i := slices.IndexFunc(s.things, func(one *shared[Thing]) bool { return fits(one.thing) })
	if i >= 0 {
		defer s.mu.Unlock()
		s.things[i].users = append(s.things[i].users, u)
		return s.things[i].thing, nil
	}
	s.mu.Unlock()
	thing, err = open() // it may take long, and servers start one at a time
	if err == nil {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.things = append(s.things, &shared[Thing]{thing, []*user{u}})
	}
	return thing, err
}

func owns(instance *caddy.Instance, u *user) bool {
	instance.StorageMu.RLock()
	defer instance.StorageMu.RUnlock()
	return instance.Storage[u] != nil
}

func (s *Shared[Thing]) releaseOrphans() {
	instances := caddy.Instances()
	s.release(func(u *user) bool {
		return !slices.ContainsFunc(instances, func(instance *caddy.Instance) bool { return owns(instance, u) })
	})
}

func (s *Shared[Thing]) release(gone func(*user) bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.things = slices.DeleteFunc(s.things, func(one *shared[Thing]) bool {
		one.users = slices.DeleteFunc(one.users, gone)
		if len(one.users) == 0 && s.Close != nil {
			s.Close(one.thing)
		}
		return len(one.users) == 0
	})
}
