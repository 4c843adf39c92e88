package steering

import (
	"context"
	"slices"
	"sync/atomic"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/table"
)

const (
	// grace is how long past its TTL an owner's answer still counts while it is being
	// refreshed. One that nothing is refreshing counts for slack.
	grace, slack = time.Minute, 3 * time.Second
	// negativeLife is how soon an owner that gave no addresses is asked again.
	negativeLife = 5 * time.Second
	// minLife keeps a TTL of zero from causing a stream of lookups.
	minLife = time.Second
	// maxLife bounds how long we go without seeing the owner's answer. It costs a
	// look into the next plugin's cache, and lets a flush there take effect here.
	maxLife = 5 * time.Minute
)

// ownerAnswer is what the plugins after ours last said for a name in use.
type ownerAnswer struct {
	table.Answer
	reply   *dns.Msg // never changed
	from    *Block
	fetched time.Time
	queries uint64 // those of its use when the owner last renewed it
	graced  atomic.Bool
}

func (o *ownerAnswer) due() time.Time {
	if len(o.Addrs) == 0 {
		return o.fetched.Add(negativeLife)
	}
	return o.fetched.Add(min(max(o.TTL, minLife), maxLife))
}

// valid reports whether the answer may still be gone by.
func (o *ownerAnswer) valid(block *Block, now time.Time) bool {
	return o.within(slack, block, now) || o.within(grace, block, now) && o.graced.Load()
}

func (o *ownerAnswer) within(extra time.Duration, block *Block, now time.Time) bool {
	return o != nil && o.from == block && now.Before(o.due().Add(extra))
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
	if owner := u.owner.Load(); owner.valid(block, s.cfg.Now()) {
		owner.graced.Store(true)
	}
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
	owner, old := &ownerAnswer{reply: reply, from: block, fetched: now, queries: u.queries.Load()}, u.owner.Load()
	switch {
	case err == nil && !unreachable(reply):
		owner.Answer = table.ReadAnswer(reply, u.key)
	case s.ctx.Err() != nil:
		return false
	case old.within(grace, block, now) && len(old.Addrs) > 0:
		old.graced.Store(true)
		return false
	}
	if old != nil && owner.TTL <= headStart && old.TTL > headStart {
		owner.queries = old.queries // it is the end of the old one, from a cache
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
	var news, moved bool
	s.cfg.Table.Look(key, func(r *table.Record) { news = r != nil && r.Observe(owner, s.cfg.Now()) })
	if !news {
		return
	}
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

// due reports whether a refresh should begin, for the answer to be fresh at some time.
func (u *use) due(block *Block, at, now time.Time) bool {
	if u.owner.Load().within(0, block, at) {
		return false
	}
	u.mu.Lock()
	defer u.mu.Unlock()
	return u.refreshing == nil && !now.Before(u.retryAt)
}

// SawECH stops the steering of a name until its addresses have been tried with the
// ECH key that a client of another server was given.
func (s *Stage) SawECH(name string) { s.sawECH(name, table.UnknownECH) }

func (s *Stage) sawECH(name, config string) {
	untried := func(r *table.Record) bool {
		return r != nil && r.Status != table.ECH && (r.Status != table.Ready || r.Reference.ECH != config)
	}
	for _, key := range table.KeysOf(name) {
		switch {
		case !untried(s.cfg.Table.Get(key)):
		case s.cfg.Following():
			s.cfg.ReportECH(name)
		default:
			s.cfg.Table.Update(key, func(r *table.Record) bool {
				if !untried(r) {
					return false
				}
				r.Status, r.Detail = table.ECH, ""
				return true
			})
		}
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
	if block := s.Primary(record.Name); block != nil {
		if u := s.uses.find(record.Key, block.Index); u != nil {
			if owner := u.owner.Load(); owner.valid(block, s.cfg.Now()) && (!s.cfg.ForOthers || len(record.Afar) == 0) {
				return owner.Answer
			}
		}
	}
	return record.Baseline()
}
