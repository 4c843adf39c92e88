package scheduler

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"sync"
	"time"

	"github.com/activedns/activedns/table"
)

const (
	// Live traffic is looked at every minLook. Where that takes long, it gets
	// 1/lookRest of the time, but no less than a look every maxLook.
	minLook  = 2 * time.Second
	maxLook  = 30 * time.Second
	lookRest = 30
)

// Run decides which names are measured and when, and has that done, until the
// context ends. It leaves no name taken.
func (s *Scheduler) Run(ctx context.Context) {
	var jobs sync.WaitGroup
	jobs.Go(func() { s.RunJobs(ctx) })
	s.schedule(ctx)
	jobs.Wait()
	s.seeded.Store(false)
	s.queue.reset()
	s.taken.reset()
}

func (s *Scheduler) schedule(ctx context.Context) {
	s.seed(ctx)
	cycles, look := time.NewTicker(s.cfg.Cycle), time.NewTimer(minLook)
	defer cycles.Stop()
	defer look.Stop()
	if s.cfg.Changed == nil {
		look.Stop()
	}
	for {
		select {
		case <-look.C:
			began := time.Now()
			if s.cfg.Changed() {
				s.take(s.cfg.Names.Names())
			}
			look.Reset(min(max(minLook, time.Since(began)*lookRest), maxLook))
		case <-s.reseeds:
			s.seed(ctx)
		case <-cycles.C:
			s.nextCycle(ctx)
		case <-ctx.Done():
			return
		}
	}
}

func (s *Scheduler) seed(ctx context.Context) {
	s.readSeeds(ctx)
	s.adopt()
	s.take(s.cfg.Names.Names())
	s.seeded.Store(true)
}

func (s *Scheduler) readSeeds(ctx context.Context) {
	warnings := s.cfg.Names.ReadSeeds(ctx)
	if ctx.Err() != nil {
		return
	}
	var unread []string
	for _, warning := range warnings {
		s.cfg.Warnf("seed: %v", warning)
		if errors.Is(warning, fs.ErrNotExist) || errors.Is(warning, fs.ErrPermission) {
			unread = append(unread, fmt.Sprintf("A seed cannot be read: %v. Mend that, and reload.", warning))
		}
	}
	s.unread.Store(&unread)
}

// adopt takes the names that the table already has. A restart repeats only the
// work that is unfinished, or that would not last until the next cycle.
func (s *Scheduler) adopt() {
	now, digest := s.cfg.Now(), s.cfg.Settings
	var absent []table.Key
	adopted := map[string]bool{}
	for record := range s.cfg.Table.All() {
		if s.cfg.Policy.Screen(record.Name) != "" {
			s.cfg.Table.Remove(record.Key)
			continue
		}
		if !adopted[record.Name] && !s.taken.add(record.Name) {
			continue
		}
		if !adopted[record.Name] {
			adopted[record.Name] = true
			other := table.Key{Name: record.Name, Family: table.IPv6 - record.Family}
			if _, ok := s.cfg.Table.Revision(other); !ok {
				absent = append(absent, other)
			}
		}
		if record.Measured.IsZero() || record.Settings != digest && record.Settings != 0 || record.Verify != s.cfg.Policy.VerifyFor(record.Name) {
			s.queue.add(task{key: record.Key, whole: true}, fresh)
		} else if record.Status != table.Ready || now.Sub(record.Measured).Abs() > s.cfg.Cycle/2 {
			s.queue.add(task{key: record.Key, whole: true}, cycle)
		}
	}
	// Most of these have no addresses, which costs one lookup to see again.
	for _, key := range absent {
		s.queue.add(task{key: key, whole: true}, cycle)
	}
}

// take queues the names that are new, in their order.
func (s *Scheduler) take(names []string) {
	for _, name := range names {
		if !s.taken.has(name) && s.cfg.Policy.Screen(name) == "" && s.taken.add(name) {
			for _, key := range table.KeysOf(name) {
				s.queue.add(task{key: key, whole: true}, fresh)
			}
		}
	}
	s.queue.rank(names, promptJobs)
	if s.taken.len() > s.cfg.MaxNames {
		// Counts are not stored, so after a restart a name in use may be among the unwanted.
		s.drop(s.taken.shrink(setOf(slices.Concat(names, s.cfg.InUse())), s.cfg.MaxNames))
		s.drop(s.taken.shrink(setOf(names), s.cfg.MaxNames))
	}
}

// nextCycle lets go of the names that are no longer wanted, and measures the rest again.
func (s *Scheduler) nextCycle(ctx context.Context) {
	s.cfg.Names.EndCycle()
	s.readSeeds(ctx)
	if ctx.Err() != nil {
		return
	}
	// Counts are not stored, so after a restart a name in use may still lack them.
	names := append(s.cfg.Names.Names(), s.cfg.InUse()...)
	wanted := setOf(names)
	s.drop(s.taken.shrink(wanted, 0))
	for _, key := range s.cfg.Table.Keys() {
		if !wanted[key.Name] {
			s.cfg.Table.Remove(key)
		}
	}
	s.take(names)
	for _, key := range table.KeysOf(names...) {
		if s.taken.has(key.Name) && !s.queue.busyWith(key) {
			s.queue.add(task{key: key, whole: true}, cycle)
		}
	}
}

func (s *Scheduler) drop(names []string) {
	for _, key := range table.KeysOf(names...) {
		s.queue.drop(key)
		s.cfg.Table.Remove(key)
	}
}

func setOf(names []string) map[string]bool {
	set := make(map[string]bool, len(names))
	for _, name := range names {
		set[name] = true
	}
	return set
}
