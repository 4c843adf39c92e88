package edge

import (
	"hash/maphash"
	"net/netip"
	"sync/atomic"
)

const (
	// maxInFlight bounds the queries in one block's pipeline; each holds a goroutine.
	maxInFlight = 16_000
	// From shareFrom on, which is more than recurse lets wait, one client may have a
	// sixteenth of the places that are left. So no few clients can take them all.
	shareFrom, shares = 12_500, 16
	// Clients are counted in so many places, by a hash of their address.
	loadPlaces = 1 << 15
)

var loadSeed = maphash.MakeSeed()

// load counts the queries in a pipeline.
type load struct {
	all      atomic.Int32
	byClient [loadPlaces]atomic.Int32
}

// enter reports whether there is room for a query. Either way, leave must follow.
func (l *load) enter(client netip.Addr) (own *atomic.Int32, room bool) {
	own = &l.byClient[maphash.Comparable(loadSeed, client.As16())%loadPlaces]
	all, others := l.all.Add(1), own.Add(1)-1
	return own, all <= shareFrom || others*shares <= maxInFlight-all
}

func (l *load) leave(own *atomic.Int32) {
	own.Add(-1)
	l.all.Add(-1)
}
