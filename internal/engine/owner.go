package engine

import (
	"context"
	"slices"
	"time"

	"github.com/miekg/dns"
	"golang.org/x/sync/errgroup"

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
func (e *Engine) refresh(u *use, block *Block) <-chan struct{} {
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.refreshing != nil {
		return u.refreshing
	}
	done := make(chan struct{})
	u.refreshing = done
	// Its timeout ends this goroutine, so Stop need not wait for it.
	go func() {
		answered := e.fetch(u, block)
		u.mu.Lock()
		defer u.mu.Unlock()
		if !answered {
			u.retryAt = e.host.Now().Add(minLife)
		}
		u.refreshing = nil
		close(done)
	}()
	return done
}

// fetch reports whether it got the owner's word, good or bad.
func (e *Engine) fetch(u *use, block *Block) bool {
	ctx, cancel := context.WithTimeout(e.ctx, lookupTimeout)
	defer cancel()
	reply, err := block.Owner(ctx, u.key.Name, u.key.Family.Type())
	now := e.host.Now()
	owner := &ownerAnswer{reply: reply, from: block, fetched: now}
	if err != nil || unreachable(reply) {
		if old := u.owner.Load(); e.ctx.Err() != nil || old.valid(block, now) && len(old.Addrs) > 0 {
			return false
		}
	} else {
		owner.Answer = table.ReadAnswer(reply, u.key)
	}

	// The table hears of a move before any query is answered by the new answer.
	if primary := e.blocks.Load().primary(u.key.Name); primary == nil || primary.Index == block.Index {
		e.observe(u.key, owner.Answer)
	} else if reply, err := primary.Owner(ctx, u.key.Name, u.key.Family.Type()); err == nil {
		e.observe(u.key, table.ReadAnswer(reply, u.key))
	}
	u.owner.Store(owner)
	e.table.Touch(u.key)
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

func (e *Engine) observe(key table.Key, owner table.Answer) {
	if len(owner.Addrs) == 0 || e.following() {
		return
	}
	moved := false
	e.table.Update(key, func(r *table.Record) bool {
		embargo := r.Embargo
		changed := r.Observe(owner, e.host.Now())
		moved = !r.Embargo.Equal(embargo)
		return changed
	})
	if moved {
		e.queue.add(task{key: key}, repair)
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
func (e *Engine) prefetch(ctx context.Context) {
	var refreshes errgroup.Group
	refreshes.SetLimit(maxRefreshes)
	every(ctx, tendEvery, func() {
		now, all := e.host.Now(), *e.blocks.Load()
		for _, u := range e.uses.all() {
			if block := all.of(u); block != nil && !u.leftAlone() && u.due(block, now) && ctx.Err() == nil {
				refreshes.Go(func() error {
					select {
					case <-e.refresh(u, block):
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
func (e *Engine) SawECH(name string) {
	if e.following() {
		if slices.ContainsFunc(keysOf(name), func(key table.Key) bool { r := e.table.Get(key); return r != nil && r.Status != table.ECH }) {
			e.tally.noteECH(name)
		}
		return
	}
	for _, key := range keysOf(name) {
		e.table.Update(key, func(r *table.Record) bool {
			was := r.Status
			r.Status, r.Detail, r.Asked = table.ECH, "", time.Time{}
			return was != table.ECH
		})
	}
}

// Flush forgets the owners' answers of the names that match.
func (e *Engine) Flush(match func(name string) bool) {
	for _, u := range e.uses.all() {
		if match(u.key.Name) {
			u.owner.Store(nil)
			e.table.Touch(u.key)
		}
	}
}
