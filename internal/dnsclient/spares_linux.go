package dnsclient

import (
	"sync/atomic"
	"time"
)

const (
	// maxSpares bounds the idle sockets of each family, and spareLife their stay.
	maxSpares = 256
	spareLife = time.Second
	// A query picks one of spareShards at random, so that queries share no lock.
	spareShards = 8
)

// spares are some of the idle sockets of one family.
type spares struct {
	stack[socket]
	timed atomic.Bool // whether they are due to be closed
}

// keep reports whether there was room.
func (p *spares) keep(s *socket) bool {
	kept := p.push(s, maxSpares/spareShards)
	if !p.timed.Swap(true) {
		time.AfterFunc(spareLife, p.discard)
	}
	return kept
}

func (p *spares) discard() {
	p.timed.Store(false) // first, or a socket kept in between would have no timer
	for _, s := range p.drain() {
		s.discard()
	}
}
