package engine

import (
	"context"
	"encoding/json"
	"errors"
	"maps"
	"net/netip"
	"time"

	"github.com/activedns/activedns/internal/steering"
	"github.com/activedns/activedns/monitor"
	"github.com/activedns/activedns/table"
	"github.com/activedns/activedns/table/redis"
)

const (
	pulseEvery = time.Second
	// lostAfter is how long without the store a server goes on as before. With the
	// store's timeout, it ends a lead about when another server may take the lease.
	lostAfter = redis.LeaseLife / 2
	// newcomerWait lets a server that has a table win the lease of an empty store.
	newcomerWait = 2 * time.Second
	// writeBackTime is how long records that the store lacks are kept, since the
	// leader may be writing them back.
	writeBackTime = time.Minute
	// doubtLife is how long a server that rejoins withholds what it evicted while
	// alone. By then the leader has tried those addresses too.
	doubtLife = time.Minute
	// maxPulseWithheld bounds a pulse. With more withheld, the others stop steering.
	maxPulseWithheld = 20_000
)

// fleet is what a keeper remembers of a shared store.
type fleet struct {
	reached  time.Time // when the store last worked; zero if it never has
	holding  bool      // the lease, as far as is known
	loadedAt time.Time
	// Records untouched since the mark were not in the store at the last load.
	mark      table.Mark
	unsettled bool // such records are still to be written back or dropped
	unmerged  bool // that load was not taken in, since memory was newer

	pulsed    time.Time
	lastPulse pulse
	heard     string // the last pulse as it came
	reported  time.Time
	counted   time.Time
	sent      map[useID]sentUse

	doubts      map[netip.AddrPort]string
	doubtsUntil time.Time
}

// share is one step with a shared store.
func (k *keeper) share(ctx context.Context) error {
	e := k.engine.Load()
	err := k.exchange(ctx, e)
	switch {
	case errors.Is(err, redis.ErrOutOfStep):
		k.loaded, k.fleet.holding, err = false, false, nil
	case errors.Is(err, redis.ErrDeposed):
		k.fleet.holding, err = false, nil
	}
	if err == nil {
		k.fleet.reached = time.Now()
	} else if ctx.Err() == nil {
		k.cope(e)
	}
	return err
}

// cope settles the duty of a server that cannot use the store.
func (k *keeper) cope(e *Engine) {
	switch f, duty := &k.fleet, k.post.Load().duty; {
	case e.cfg.Role == RoleServe:
		if duty != following {
			k.assume(post{duty: following})
		}
	case f.reached.IsZero():
		k.assume(post{duty: leading}) // for all it knows, it is the only one
	case duty != alone && time.Since(f.reached) > lostAfter:
		f.holding = false
		k.assume(post{duty: alone})
		k.log.Warningf("Until the store is back, this server watches what it serves and asks no public resolver")
	}
}

func (k *keeper) exchange(ctx context.Context, e *Engine) error {
	if k.fleet.holding && k.loaded && e.cfg.Role != RoleServe {
		return k.lead(ctx, e)
	}
	k.fleet.holding = false
	if !k.loaded {
		if err := k.loadShared(ctx); err != nil {
			return err
		}
	}
	asked := e.host.Now()
	news, err := k.shared.Follow(ctx)
	if err != nil {
		return err
	}
	known := k.table.History()
	k.table.Merge(news.Changes)
	for _, eviction := range news.Changes.Evictions {
		// A history that is being written back has been counted before.
		if len(known) == 0 || eviction.Time.After(known[len(known)-1].Time) {
			e.host.OnEvict(eviction)
		}
	}

	free := news.Holder == "" || news.Holder == k.shared.Name()
	newcomer := k.table.Len() == 0 && time.Since(k.fleet.loadedAt) < newcomerWait && k.post.Load().duty == following
	if free && !newcomer && e.cfg.Role != RoleServe {
		return k.takeLease(ctx, e)
	}
	return k.follow(ctx, e, news, asked)
}

func (k *keeper) loadShared(ctx context.Context) error {
	stored, err := k.shared.Load(ctx)
	if err != nil {
		return err
	}
	k.scribe.learn(ctx, k.store)
	f := &k.fleet
	f.mark, f.unsettled, f.loadedAt = k.table.Mark(), true, time.Now()
	// A failover or an old snapshot loses the last writes, evictions among them.
	f.unmerged = k.shared.WentBack() && len(stored.Entries) > 0
	k.loaded = true
	if !f.unmerged {
		k.table.Merge(stored)
	}
	return nil
}

func (k *keeper) takeLease(ctx context.Context, e *Engine) error {
	if err := k.beat(ctx, e.pulse()); err != nil {
		return err
	}
	f := &k.fleet
	if f.unsettled {
		k.table.Resave(f.mark)
	}
	f.holding, f.unsettled, f.unmerged, f.doubts = true, false, false, nil
	if k.post.Load().holder != k.shared.Name() {
		k.log.Infof("This server holds the lease of site %s, and does the measuring", e.cfg.Storage.Site)
	}
	k.assume(post{duty: leading, holder: k.shared.Name()})
	return nil
}

func (k *keeper) lead(ctx context.Context, e *Engine) error {
	// An address is released only after its eviction, so the others must hear of
	// them in that order. A leader that cannot write lets its lease run out.
	p := e.pulse()
	if err := k.table.Save(ctx, k.shared); err != nil {
		return err
	}
	f := &k.fleet
	if time.Since(f.pulsed) < pulseEvery && p.Faults == f.lastPulse.Faults && maps.Equal(p.Withheld, f.lastPulse.Withheld) {
		return nil
	}
	if err := k.beat(ctx, p); err != nil {
		return err
	}
	reports, err := k.shared.Reports(ctx)
	for _, text := range reports {
		var r report
		if json.Unmarshal([]byte(text), &r) == nil {
			e.hear(r)
		}
	}
	return err
}

func (k *keeper) beat(ctx context.Context, p pulse) error {
	text, err := json.Marshal(p)
	if err != nil {
		return err
	}
	k.fleet.pulsed, k.fleet.lastPulse = time.Now(), p
	return k.shared.Lead(ctx, string(text))
}

func (e *Engine) pulse() pulse {
	p := pulse{Withheld: e.table.Withheld(), Work: e.workDone()}
	for _, family := range families {
		p.Faults[family] = e.monitor.Faults(family)
	}
	if len(p.Withheld) > maxPulseWithheld {
		all := monitor.Faults{ICMP: true, TCP: true}
		p.Withheld, p.Faults = nil, [2]monitor.Faults{all, all}
	}
	return p
}

func (k *keeper) follow(ctx context.Context, e *Engine, news redis.News, asked time.Time) error {
	f, before := &k.fleet, k.post.Load()
	p := post{duty: following, holder: news.Holder, pulse: before.pulse, until: before.until}
	if news.Holder != "" {
		p.until = asked.Add(trustFor - steering.TrustRuling - news.Silence) // a ruling may outlast it
		if news.Pulse != f.heard || before.duty != following {
			f.heard, p.pulse = news.Pulse, pulse{}
			if err := json.Unmarshal([]byte(news.Pulse), &p.pulse); err != nil {
				p.until = time.Time{}
			}
		}
	}
	if before.duty != following {
		f.doubts, f.doubtsUntil = k.doubts(), time.Now().Add(doubtLife)
	}
	if news.Holder != before.holder && news.Holder != "" {
		k.log.Infof("%s holds the lease of site %s, and this server follows it", news.Holder, e.cfg.Storage.Site)
		f.sent = nil // a new leader is told of everything that is in use
	}
	k.assume(p)

	withheld := map[netip.AddrPort]string{}
	maps.Copy(withheld, p.pulse.Withheld)
	if time.Now().Before(f.doubtsUntil) {
		maps.Copy(withheld, f.doubts)
	}
	k.table.WithholdOnly(withheld)
	switch {
	case k.table.Discard():
		k.loaded = false // what it changed by itself gives way to the leader's
	case !f.unsettled || time.Since(f.loadedAt) < writeBackTime || news.Holder == "":
	case f.unmerged:
		k.loaded = false // the leader has had its time to mend the store
	default:
		k.table.Prune(f.mark)
		f.unsettled = false
	}
	return k.sendReport(ctx, e)
}

// doubts lists what this server has evicted and has not been able to tell the store of.
func (k *keeper) doubts() map[netip.AddrPort]string {
	doubts := map[netip.AddrPort]string{}
	for _, eviction := range k.table.UnsavedEvictions() {
		record := k.table.Get(table.Key{Name: eviction.Name, Family: table.FamilyOf(eviction.Addr)})
		if record == nil || eviction.Reason != table.Unreachable {
			continue
		}
		if c := record.Candidate(eviction.Addr); c != nil && c.Proof.State != table.Proven {
			doubts[record.Endpoint(c.Addr)] = record.Name
		}
	}
	return doubts
}
