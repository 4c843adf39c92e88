package steering

import (
	"cmp"
	"context"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/activedns/activedns/internal/clock"
)

const (
	// maxRefreshes bounds the lookups that no client is waiting for.
	maxRefreshes = 512
	// They begin a few at a time, since a client's query waits behind all that have begun.
	refreshesAtOnce, refreshGap = 8, 500 * time.Microsecond
	// idleRefreshes bounds, for each review, those of answers that nobody has asked for
	// since they were fetched. The others are no more than any cache would make.
	idleRefreshes = 20
	// headStart has the next plugin's cache see a query while it still has the answer,
	// which makes it fetch the next one in time.
	headStart = 2 * time.Second
)

// prefetch refreshes the owners' answers of the names in use as they run out.
func (s *Stage) prefetch() {
	var refreshes errgroup.Group
	refreshes.SetLimit(maxRefreshes)
	clock.Every(s.ctx, reviewEvery, func() {
		all := *s.blocks.Load()
		for i, u := range s.toRefresh(all) {
			if i%refreshesAtOnce == refreshesAtOnce-1 {
				time.Sleep(refreshGap)
			}
			refreshes.Go(func() error {
				if s.ctx.Err() == nil {
					await(s.ctx, s.refresh(u, all.of(u)))
				}
				return nil
			})
		}
	})
	_ = refreshes.Wait()
}

func await(ctx context.Context, done <-chan struct{}) {
	select {
	case <-done:
	case <-ctx.Done():
	}
}

// toRefresh follows demand. A name that was asked once gets no refresh at all.
func (s *Stage) toRefresh(all blocks) (wanted []*use) {
	now := s.cfg.Now()
	var idle []*use
	for u := range s.uses.all() {
		block, plan, owner, queries := all.of(u), u.plan.Load(), u.owner.Load(), u.queries.Load()
		at := now
		if plan != nil && (!plan.Steered() || s.cfg.Shadow) && owner != nil && len(owner.Addrs) > 0 && now.Sub(owner.fetched) >= minLife {
			at = now.Add(headStart)
		}
		switch {
		case block == nil || !u.due(block, at, now):
		case plan == nil: // there is nothing to watch until it has one
			wanted = append(wanted, u)
		case queries < 2:
		case owner == nil || queries > owner.queries:
			wanted = append(wanted, u)
		default:
			idle = append(idle, u)
		}
	}
	if len(idle) > idleRefreshes {
		idle = mostAsked(idle, (*use).recent)[:idleRefreshes]
	}
	return append(wanted, idle...)
}

// mostAsked sorts uses by a demand that may change meanwhile.
func mostAsked(uses []*use, demand func(*use) float64) []*use {
	type ranked struct {
		*use
		demand float64
		place  int
	}
	all := make([]ranked, len(uses))
	for i, u := range uses {
		all[i] = ranked{u, demand(u), i}
	}
	slices.SortFunc(all, func(a, b ranked) int { return cmp.Or(cmp.Compare(b.demand, a.demand), a.place-b.place) })
	for i := range all {
		uses[i] = all[i].use
	}
	return uses
}
