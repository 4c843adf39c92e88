package steering

import (
	"context"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/table"
)

const (
	// TrustRuling is how long a ruling holds on its stamp alone. Only a fault of our
	// own network can change an answer within that time and leave the stamp as it is.
	TrustRuling = time.Second
	// missingEvery is how often Missing hears again of a key that is still asked for.
	missingEvery = 30 * time.Second
	// countBatch is how many queries for an established name are counted at once.
	countBatch = 16
)

// Ruling is what the stage made of a query for addresses. It serves the next
// query for the same record too, while it Holds.
//
// Under load most of a hit's time goes on fetching memory, so all that a hit needs
// is here, in one place.
type Ruling struct {
	stamp      table.Stamp
	seen       atomic.Uint64 // the stamp when the ruling was last checked
	from, till atomic.Int64  // the wall-clock time for which that check is good

	use         *use // nil if the table has no record
	queries     atomic.Uint32
	established atomic.Bool

	rotating uint64 // zero unless it is steered
	// Saved is the gain of a steered answer, or zero if it is not known.
	Saved     time.Duration
	fetched   time.Time
	ttl, most uint32

	stage *Stage
	key   table.Key
	block *Block
	*Plan // nil if the table has nothing to say
}

// Rule decides how a query is answered. It waits only for an owner's answer that
// is missing or too old.
func (s *Stage) Rule(ctx context.Context, block *Block, key table.Key, r *Ruling) {
	r.stage, r.block, r.key, r.stamp = s, block, key, s.cfg.Table.Stamp(key)
	if _, known := s.cfg.Table.Revision(key); !known {
		s.cfg.Missing(key)
		return
	}
	r.use = s.uses.get(key, block.Index)
	r.Plan = s.plan(r.use, block, s.cfg.Now())
	if r.Plan == nil {
		select {
		case <-s.refresh(r.use, block):
		case <-ctx.Done():
		}
		r.Plan = s.plan(r.use, block, s.cfg.Now())
	} else if r.owner != nil && r.use.due(block, s.cfg.Now()) {
		s.refresh(r.use, block)
	}
	if r.Plan != nil && r.Plan.Steered() {
		r.rotating, r.Saved, r.fetched = uint64(r.Rotating), max(r.OwnerRTT-r.RTT, 0), r.owner.fetched
		r.ttl, r.most = uint32(r.owner.TTL/time.Second), uint32(s.cfg.Policy.TTL/time.Second)
	}
}

// Steered reports whether the table chose the addresses.
func (r *Ruling) Steered() bool { return r.rotating > 0 }

// Warm is for replay.Part.
func (r *Ruling) Warm() byte {
	sink := r.stamp.Load() + uint64(r.ttl)
	if r.use != nil {
		sink += r.use.queries.Load()
	}
	return byte(sink)
}

// Holds reports whether Rule would give the same again. It allocates nothing.
func (r *Ruling) Holds(now time.Time) bool {
	stamp, at := r.stamp.Load(), now.UnixNano()
	if stamp == r.seen.Load() && at >= r.from.Load() && at < r.till.Load() {
		return true
	}
	good := TrustRuling
	switch {
	case r.use == nil:
		if _, known := r.stage.cfg.Table.Revision(r.key); known {
			return false
		}
		r.stage.cfg.Missing(r.key)
		good = missingEvery
	case r.Plan == nil || r.use.gone.Load() || !r.holds(r.use, r.block, now):
		return false
	case r.owner != nil:
		good = min(good, r.until.Sub(now), r.owner.due().Add(grace).Sub(now))
	}
	r.from.Store(at - int64(TrustRuling))
	r.till.Store(at + int64(good))
	r.seen.Store(stamp)
	return true
}

// Count counts a query, and returns which of the rotating addresses comes first.
func (r *Ruling) Count(client netip.Addr) (turn int) {
	if !r.established.Load() {
		r.established.Store(r.stage.Count(r.key.Name, client, 1))
	} else if r.queries.Add(1)%countBatch == 0 {
		r.established.Store(r.stage.Count(r.key.Name, client, countBatch))
	}
	if r.use == nil {
		return 0
	}
	return int(r.use.queries.Add(1) % max(r.rotating, 1))
}

// Owner returns the owner's reply behind a steered answer, which must not be
// changed, and what it says.
func (r *Ruling) Owner() (*dns.Msg, *table.Answer) { return r.owner.reply, &r.owner.Answer }

// TTL returns that of a steered answer, in seconds. A stale one is good for a
// moment, unless its owner allows no caching at all.
func (r *Ruling) TTL(now time.Time) uint32 {
	age := uint32(min(max(now.Sub(r.fetched)/time.Second, 0), time.Duration(r.ttl)))
	return min(max(r.ttl-age, min(r.ttl, 1)), r.most)
}
