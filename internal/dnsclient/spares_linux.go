package dnsclient

import (
	"sync"
	"time"
)

const (
	// maxSpares bounds the idle sockets of each family, and spareLife their stay.
	maxSpares = 256
	spareLife = time.Second
)

// spares are the idle sockets of one family.
type spares struct {
	mu    sync.Mutex
	idle  []*socket
	timed bool // whether they are due to be closed
}

func (p *spares) take() (s *socket) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if last := len(p.idle) - 1; last >= 0 {
		s, p.idle = p.idle[last], p.idle[:last]
	}
	return s
}

// keep reports whether there was room.
func (p *spares) keep(s *socket) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	if len(p.idle) == maxSpares {
		return false
	}
	p.idle = append(p.idle, s)
	if !p.timed {
		p.timed = true
		time.AfterFunc(spareLife, p.discard)
	}
	return true
}

func (p *spares) discard() {
	p.mu.Lock()
	idle := p.idle
	p.idle, p.timed = nil, false
	p.mu.Unlock()
	for _, s := range idle {
		s.discard()
	}
}
