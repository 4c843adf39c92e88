package fleet

import (
	"context"
	"encoding/json"
	"errors"
	"maps"
	"net/netip"
	"time"

	"github.com/activedns/activedns/table"
	"github.com/activedns/activedns/table/redis"
)

const (
	// syncEvery takes an eviction through the store to every server within a second.
	syncEvery = 150 * time.Millisecond
	// lostAfter is how long without the store a server goes on as before. With the
	// store's timeout, it ends a lead about when another server may take the lease.
	lostAfter = redis.LeaseLife / 2
	// newcomerWait lets a server that has a table win the lease of an empty store.
	newcomerWait = 2 * time.Second
)

// Store is a *redis.Store.
type Store interface {
	table.Store
	table.Journal
	Name() string
	WentBack() bool
	Follow(context.Context) (redis.News, error)
	Lead(ctx context.Context, heartbeat string) error
	Resign(context.Context) error
	Report(ctx context.Context, message []byte) error
	Reports(context.Context) ([]string, error)
}

// leaseState is what a member remembers of the store.
type leaseState struct {
	loaded   bool
	reached  time.Time // when the store last worked; zero if it never has
	holding  bool      // the lease, as far as is known
	loadedAt time.Time
	// Records untouched since the mark were not in the store at the last load.
	mark      table.Mark
	unsettled bool // such records are still to be written back or dropped
	unmerged  bool // that load was not taken in, since memory was newer

	beatAt   time.Time
	lastBeat heartbeat
	heard    string // the last heartbeat as it came

	doubts      map[netip.AddrPort]string
	doubtsUntil time.Time
}

// Sync takes one step with the store, and returns the time until the next.
func (m *Member) Sync(ctx context.Context) (time.Duration, error) {
	err := m.exchange(ctx)
	switch {
	case errors.Is(err, redis.ErrOutOfStep):
		m.lease.loaded, m.lease.holding, err = false, false, nil
	case errors.Is(err, redis.ErrDeposed):
		m.lease.holding, err = false, nil
	case errors.Is(err, table.ErrUnreadable):
		m.lease.loaded = false
	}
	if err == nil {
		m.lease.reached = time.Now()
	} else if ctx.Err() == nil {
		m.withoutStore()
	}
	return syncEvery, err
}

// Finish has a leader write what is unsaved, and give up the lease.
func (m *Member) Finish(ctx context.Context) error {
	if !m.lease.loaded || !m.Leads() {
		return nil
	}
	if err := m.cfg.Table.Save(ctx, m.cfg.Store); err != nil {
		return err
	}
	return m.cfg.Store.Resign(ctx)
}

// withoutStore settles the duty of a server that cannot use the store.
func (m *Member) withoutStore() {
	switch l, duty := &m.lease, m.standing.Load().Duty; {
	case m.local.Load().Role == RoleServe:
		if duty != Following {
			m.assume(Standing{Duty: Following})
		}
	case l.reached.IsZero():
		m.Lead() // for all it knows, it is the only one
	case duty != Alone && time.Since(l.reached) > lostAfter:
		l.holding = false
		m.assume(Standing{Duty: Alone})
		m.cfg.Log.Warningf("Until the store is back, this server watches what it serves and asks no public resolver")
	}
}

func (m *Member) exchange(ctx context.Context) error {
	if m.lease.holding && m.lease.loaded && m.local.Load().Role != RoleServe {
		return m.lead(ctx)
	}
	m.lease.holding = false
	if !m.lease.loaded {
		if err := m.load(ctx); err != nil {
			return err
		}
	}
	asked := m.cfg.Now()
	news, err := m.cfg.Store.Follow(ctx)
	if err != nil {
		return err
	}
	known := m.cfg.Table.History()
	m.cfg.Table.Merge(news.Changes)
	for _, eviction := range news.Changes.Evictions {
		// A history that is being written back has been counted before.
		if len(known) == 0 || eviction.Time.After(known[len(known)-1].Time) {
			m.cfg.OnEvict(eviction)
		}
	}

	free := news.Holder == "" || news.Holder == m.cfg.Store.Name()
	newcomer := m.cfg.Table.Len() == 0 && time.Since(m.lease.loadedAt) < newcomerWait && m.standing.Load().Duty == Following
	if free && !newcomer && m.local.Load().Role != RoleServe {
		return m.takeLease(ctx)
	}
	return m.follow(ctx, news, asked)
}

func (m *Member) load(ctx context.Context) error {
	stored, err := m.cfg.Store.Load(ctx)
	if err != nil {
		return err
	}
	m.cfg.Loading(ctx, m.cfg.Store)
	l := &m.lease
	l.mark, l.unsettled, l.loadedAt = m.cfg.Table.Mark(), true, time.Now()
	// A failover or an old snapshot loses the last writes, evictions among them.
	l.unmerged = m.cfg.Store.WentBack() && len(stored.Entries) > 0
	l.loaded = true
	if !l.unmerged {
		m.cfg.Table.Merge(stored)
	}
	return nil
}

func (m *Member) takeLease(ctx context.Context) error {
	if err := m.beat(ctx, m.heartbeat()); err != nil {
		return err
	}
	l := &m.lease
	if l.unsettled {
		m.cfg.Table.Resave(l.mark)
	}
	l.holding, l.unsettled, l.unmerged, l.doubts = true, false, false, nil
	if m.standing.Load().Holder != m.cfg.Store.Name() {
		m.cfg.Log.Infof("This server holds the lease of site %s, and does the measuring", m.cfg.Site)
	}
	m.assume(Standing{Duty: Leading, Holder: m.cfg.Store.Name()})
	return nil
}

func (m *Member) lead(ctx context.Context) error {
	// An address is released only after its eviction, so the others must hear of
	// them in that order. A leader that cannot write lets its lease run out.
	h := m.heartbeat()
	if err := m.cfg.Table.Save(ctx, m.cfg.Store); err != nil {
		return err
	}
	l := &m.lease
	if time.Since(l.beatAt) < heartbeatEvery && h.Faults == l.lastBeat.Faults && maps.Equal(h.Withheld, l.lastBeat.Withheld) {
		return nil
	}
	if err := m.beat(ctx, h); err != nil {
		return err
	}
	reports, err := m.cfg.Store.Reports(ctx)
	for _, text := range reports {
		var r report
		if json.Unmarshal([]byte(text), &r) == nil {
			m.hear(r)
		}
	}
	return err
}
