package lane

import "sync/atomic"

const (
	// maxMisses bounds the queries that the handler has. More are dropped, as they
	// would be at a full socket. It is above what recurse lets wait, so that
	// cached answers still get through a flood.
	maxMisses = 16_384
	// maxIdle goroutines of a reader stay for its next query, with their stacks grown.
	maxIdle = 256
)

// pool runs the misses of one reader, each on a goroutine of its own.
type pool struct {
	next chan *miss
	busy *atomic.Int32 // over all readers
	idle atomic.Int32
}

func (p *pool) full() bool { return p.busy.Load() >= maxMisses }

func (p *pool) run(m *miss) {
	p.busy.Add(1)
	m.lane.busy.Add(1)
	select {
	case p.next <- m:
	default:
		go p.work(m)
	}
}

func (p *pool) work(m *miss) {
	for m != nil {
		m.serve()
		m.lane.busy.Add(-1)
		p.busy.Add(-1)
		m = nil
		if p.idle.Add(1) <= maxIdle {
			m = <-p.next
		}
		p.idle.Add(-1)
	}
}

// close lets the goroutines end.
func (p *pool) close() { close(p.next) }
