package table

import (
	"slices"
	"time"
)

const (
	// settled is how long an answer must hold for its change to be a move, and
	// not the rotation of a CDN.
	settled = 24 * time.Hour
	// For the change after a move, two TTLs and minRollback will do: a move that
	// goes badly is undone the same day.
	minRollback = 30 * time.Second
	// confirmEvery spaces the writes for an answer that stays the same.
	confirmEvery = 5 * time.Minute
)

// tenure is how long one part of the owner's answer has held.
type tenure struct {
	since, last time.Time     // the first and the latest sighting
	changes     uint8         // since it last held for a day, up to two
	ttl         time.Duration // the greatest seen
}

// unsettled reports whether it is too soon after a move to tell the next from a rotation.
func (t *tenure) unsettled() bool {
	return t.changes == 1 && t.last.Sub(t.since) < max(2*t.ttl, minRollback)
}

// see notes a sighting. If it is of a change that amounts to a move, it returns
// how long caches may still hold what came before.
func (t *tenure) see(same bool, ttl time.Duration, now time.Time) (wait time.Duration, moved bool) {
	if t.since.IsZero() {
		*t, same = tenure{since: now}, true
	}
	wait = max(t.ttl, ttl)
	if same {
		t.last, t.ttl = now, wait
		return 0, false
	}
	// Only sightings count: a name looked at once a day may rotate in between.
	if t.last.Sub(t.since) >= settled {
		t.changes = 0
	}
	moved = t.changes == 0 || t.changes == 1 && !t.unsettled()
	*t = tenure{since: now, last: now, changes: min(t.changes+1, 2), ttl: ttl}
	return wait, moved
}

// Observe takes in the owner's answer, which must hold addresses, and reports
// whether it told anything worth storing.
//
// A server that is being drained still passes its proof. So when the site has
// moved, foreign addresses lose theirs, and stay under embargo until a source
// returns them from after the move.
func (r *Record) Observe(owner Answer, now time.Time) bool {
	sameSet, sameTarget := slices.Equal(owner.Addrs, r.Owner.Addrs), owner.Target == r.Owner.Target
	if sameSet && sameTarget && owner.Signed == r.Owner.Signed && owner.ChainSigned == r.Owner.ChainSigned && owner.Signers == r.Owner.Signers &&
		owner.SetTTL <= r.set.ttl && now.Sub(r.set.last).Abs() < confirmEvery && !r.set.unsettled() && !r.target.unsettled() {
		return false
	}
	setWait, setMoved := r.set.see(sameSet, owner.SetTTL, now)
	targetWait, targetMoved := r.target.see(sameTarget, owner.ChainTTL, now)
	r.Owner = owner
	if setMoved || targetMoved {
		if !targetMoved {
			targetWait = 0
		}
		r.embargo(max(setWait, targetWait), now)
	}
	r.Add(OwnerSource, owner, now)
	if !sameSet && len(r.Candidates) > maxUnranked {
		r.Rank()
	}
	return true
}

// OwnerSince returns when the owner was first seen to give its present addresses.
func (r *Record) OwnerSince() time.Time { return r.set.since }

func (r *Record) embargo(wait time.Duration, now time.Time) {
	r.Afar = nil
	// Times are stored in whole seconds, so round up.
	if until := now.Add(wait + time.Second).Truncate(time.Second); until.After(r.Embargo) {
		r.Embargo = until
	}
	for i := range r.Candidates {
		if c := &r.Candidates[i]; !r.Owner.Has(c.Addr) && c.Proof.State == Proven {
			r.Evict(c, OwnerChanged, "the owner's answer changed", now)
		}
	}
}
