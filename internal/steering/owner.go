package steering

import (
	"context"
	"slices"
	"time"

	"github.com/miekg/dns"
	"golang.org/x/sync/errgroup"

	"github.com/activedns/activedns/internal/clock"
	"github.com/activedns/activedns/table"
)

const (
	// grace is how long past its TTL an owner's answer still counts while it is refreshed.
	grace = time.Minute
	// negativeLife is how soon an owner that gave no addresses is asked again.
	negativeLife = 5 * time.Second
	// minLife keeps a TTL of zero from causing a stream of lookups.
	minLife = time.Second
	// maxLife bounds how long we go without seeing the owner's answer. It costs a
	// look into the next plugin's cache, and lets a flush there take effect here.
	maxLife = 5 * time.Minute
	// maxRefreshes bounds the lookups that no client is waiting for.
	maxRefreshes = 512
)

// ownerAnswer is what the plugins after ours last said for a name in use.
type ownerAnswer struct {
	table.Answer
	reply   *dns.Msg // never changed
	from    *Block
	fetched time.Time
}

func (o *ownerAnswer) due() time.Time {
	if len(o.Addrs) == 0 {
		return o.fetched.Add(negativeLife)
	}
	return o.fetched.Add(min(max(o.TTL, minLife), maxLife))
}

// valid reports whether the answer may still be gone by.
func (o *ownerAnswer) valid(block *Block, now time.Time) bool {
	return o != nil && o.from == block && now.Before(o.due().Add(grace))
}

// refresh looks the owner's answer up, unless that is under way, and returns a
// channel that is closed when it is in.
func (s *Stage) refresh(u *use, block *Block) <-chan struct{} {
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.refreshing != nil {
		return u.refreshing
	}
	done := make(chan struct{})
	u.refreshing = done
	// Its timeout ends this goroutine, so Stop need not wait for it.
	go func() {
		answered := s.fetch(u, block)
		u.mu.Lock()
		defer u.mu.Unlock()
		if !answered {
			u.retryAt = s.cfg.Now().Add(minLife)
		}
		u.refreshing = nil
		close(done)
	}()
	return done
}

// fetch reports whether it got the owner's word, good or bad.
func (s *Stage) fetch(u *use, block *Block) bool {
	ctx, cancel := context.WithTimeout(s.ctx, lookupTimeout)
	defer cancel()
	reply, err := s.ask(ctx, block.Owner, u.key.Name, u.key.Family.Type())
	now := s.cfg.Now()
	owner := &ownerAnswer{reply: reply, from: block, fetched: now}
	if err != nil || unreachable(reply) {
		if old := u.owner.Load(); s.ctx.Err() != nil || old.valid(block, now) && len(old.Addrs) > 0 {
			return false
		}
	} else {
		owner.Answer = table.ReadAnswer(reply, u.key)
	}

	// The table hears of a move before any query is answered by the new answer.
	if all := s.blocks.Load().serving(u.key.Name); len(all) == 0 || len(all) == 1 && all[0].Index == block.Index {
		s.observe(u.key, owner.Answer)
	} else if reply, err := s.Lookup(ctx, u.key.Name, u.key.Family.Type()); err == nil {
		s.observe(u.key, table.ReadAnswer(reply, u.key))
	}
	u.owner.Store(owner)
	s.cfg.Table.Touch(u.key)
	return true
}

// unreachable reports whether a failure says only that no authority could be
// reached (RFC 8914). Any other failure may mean bogus, and is passed on.
func unreachable(reply *dns.Msg) bool {
	opt := reply.IsEdns0()
	return reply.Rcode == dns.RcodeServerFailure && opt != nil && slices.ContainsFunc(opt.Option, func(o dns.EDNS0) bool {
		cause, ok := o.(*dns.EDNS0_EDE)
		return ok && (cause.InfoCode == dns.ExtendedErrorCodeNoReachableAuthority || cause.InfoCode == dns.ExtendedErrorCodeNetworkError)
	})
}

func (s *Stage) observe(key table.Key, owner table.Answer) {
	if len(owner.Addrs) == 0 || s.cfg.Following() {
		return
	}
	// Most answers change nothing, and need not wait for the table's writers.
	if record := s.cfg.Table.Get(key); record == nil || !record.Observe(owner, s.cfg.Now()) {
		return
	}
	moved := false
	s.cfg.Table.Update(key, func(r *table.Record) bool {
		embargo := r.Embargo
		changed := r.Observe(owner, s.cfg.Now())
		moved = !r.Embargo.Equal(embargo)
		return changed
	})
	if moved {
		s.cfg.Repair(key)
	}
}

// due reports whether a refresh should begin.
func (u *use) due(block *Block, now time.Time) bool {
	if owner := u.owner.Load(); owner != nil && owner.from == block && now.Before(owner.due()) {
		return false
	}
	u.mu.Lock()
	defer u.mu.Unlock()
	return u.refreshing == nil && !now.Before(u.retryAt)
}

// prefetch refreshes the owners' answers of the names in use as they run out.
func (s *Stage) prefetch() {
	ctx := s.ctx
	var refreshes errgroup.Group
	refreshes.SetLimit(maxRefreshes)
	clock.Every(ctx, reviewEvery, func() {
		now, all := s.cfg.Now(), *s.blocks.Load()
		for u := range s.uses.all() {
			if block := all.of(u); block != nil && !u.leftAlone() && u.due(block, now) && ctx.Err() == nil {
				refreshes.Go(func() error {
					select {
					case <-s.refresh(u, block):
					case <-ctx.Done():
					}
					return nil
				})
			}
		}
	})
	_ = refreshes.Wait()
}

// SawECH stops the steering of a name whose HTTPS record has gained ECH since it
// was measured.
func (s *Stage) SawECH(name string) {
	if s.cfg.Following() {
		if slices.ContainsFunc(table.KeysOf(name), func(key table.Key) bool { r := s.cfg.Table.Get(key); return r != nil && r.Status != table.ECH }) {
			s.cfg.ReportECH(name)
		}
		return
	}
	for _, key := range table.KeysOf(name) {
		s.cfg.Table.Update(key, func(r *table.Record) bool {
			was := r.Status
			r.Status, r.Detail, r.Asked = table.ECH, "", time.Time{}
			return was != table.ECH
		})
	}
}

// Flush forgets the owners' answers of the names that match.
func (s *Stage) Flush(match func(name string) bool) {
	for u := range s.uses.all() {
		if match(u.key.Name) {
			u.owner.Store(nil)
			s.cfg.Table.Touch(u.key)
		}
	}
}

// LatestOwner prefers the answer that queries are going by, which may be a negative one.
func (s *Stage) LatestOwner(record *table.Record) table.Answer {
	if block := s.Primary(record.Name); block != nil && record.Status == table.Ready {
		if u := s.uses.find(record.Key, block.Index); u != nil {
			if owner := u.owner.Load(); owner.valid(block, s.cfg.Now()) {
				return owner.Answer
			}
		}
	}
	return record.Owner
}
