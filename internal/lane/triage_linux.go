package lane

import (
	"hash/maphash"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/activedns/activedns/internal/socket"
)

const (
	// A socket is swamped once it holds swamped bytes, three quarters of what the kernel
	// counts its buffer as. For swampedFor after that, it is so again at behind.
	swamped, behind = 2 * socket.Buffer * 3 / 4, 512 << 10
	swampedFor      = 5 * time.Second
	// fairMisses is what one client may then have with the handler.
	fairMisses = 8
	// Clients are counted in so many places, by a hash of their address.
	clientPlaces = 1 << 15
)

// triage chooses what to lose when queries come faster than the processor can resolve
// them. The kernel would drop them blindly, and the rest would wait seconds in the socket.
type triage struct {
	shedding bool
	last     time.Time // when it was last swamped
}

// look takes the bytes that wait in the socket. Shedding goes on until there are none.
func (t *triage) look(queued int, now time.Time) {
	switch {
	case queued == 0:
		t.shedding = false
	case queued >= swamped, queued >= behind && now.Sub(t.last) < swampedFor:
		t.shedding, t.last = true, now
	}
}

var clientSeed = maphash.MakeSeed()

// byClient counts the queries that are with the handler.
type byClient [clientPlaces]atomic.Int32

func (c *byClient) of(client netip.Addr) *atomic.Int32 {
	return &c[maphash.Comparable(clientSeed, client.As16())%clientPlaces]
}

func (t *triage) drops(own *atomic.Int32) bool { return t.shedding && own.Load() >= fairMisses }
