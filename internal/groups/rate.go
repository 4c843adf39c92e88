package groups

import (
	"hash/maphash"
	"net/netip"
	"sync/atomic"
	"time"
)

const (
	// Burst is how far a client may run ahead of its rate: a page that loads asks
	// many names at once.
	Burst = 2 * time.Second
	// The rates of sets*ways clients of a block are remembered. A new client takes the
	// place of the idlest in its set.
	sets, ways = 1 << 16, 4
)

// Member is what a server block makes of a client that it admits.
type Member struct {
	Group   string
	Rate    int // queries a second for each address; zero means no limit
	buckets *buckets
}

// Allow counts a query against its client's rate, unless it is one too many. It
// takes no lock and allocates nothing.
func (m *Member) Allow(client netip.Addr, at time.Time) bool {
	if m.Rate == 0 {
		return true
	}
	now := int64(at.Sub(m.buckets.began))
	for b := m.buckets.find(client, now); ; {
		before := b.paidUntil.Load()
		after := max(before, now) + int64(time.Second)/int64(m.Rate)
		if after-now > int64(Burst) {
			return false
		}
		if b.paidUntil.CompareAndSwap(before, after) {
			return true
		}
	}
}

type buckets struct {
	seed  maphash.Seed
	began time.Time
	sets  *[sets][ways]bucket
}

type bucket struct {
	client atomic.Uint64 // a hash of its address
	// paidUntil is when the client's queries so far would end, spaced at its rate.
	paidUntil atomic.Int64
}

func newBuckets() *buckets {
	return &buckets{seed: maphash.MakeSeed(), began: time.Now(), sets: new([sets][ways]bucket)}
}

func (all *buckets) find(client netip.Addr, now int64) *bucket {
	hash := maphash.Comparable(all.seed, client.As16())
	set := &all.sets[hash%sets]
	idlest := &set[0]
	for i := range set {
		switch b := &set[i]; {
		case b.client.Load() == hash:
			return b
		case b.paidUntil.Load() < idlest.paidUntil.Load():
			idlest = b
		}
	}
	idlest.paidUntil.Store(now)
	idlest.client.Store(hash)
	return idlest
}
