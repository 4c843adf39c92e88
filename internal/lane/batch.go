package lane

import (
	"net"
	"time"

	"github.com/activedns/activedns/internal/observe"
)

const batchSize = 64

// batch is the queries that one read of a UDP socket gave.
type batch struct {
	ring    int // the observers' ring that is this reader's own
	queries [batchSize]query
	found   [batchSize]*entry
	now     time.Time // one reading of the clock serves them all
	record  observe.Record
	sink    byte // keeps the compiler from dropping the loads of find
}

// begin finds the entries for the first n queries.
func (b *batch) begin(l *Lane, n int, local net.Addr) {
	b.now, b.record = l.now(), observe.Record{Began: time.Now(), Local: local}
	b.sink = l.cache.find(b.queries[:n], b.found[:n])
}

// answer is Lane.answer for one of them. It forgets an entry that is of no use.
func (b *batch) answer(l *Lane, i int, out []byte) (size int) {
	if b.found[i] != nil {
		size = l.answer(&b.queries[i], b.found[i], b.now, out)
	}
	if size == 0 {
		b.found[i] = nil
	}
	return size
}

func (b *batch) observe(i int, out []byte) (behind bool) {
	q, e := &b.queries[i], b.found[i]
	return e.observe(q, out[:e.sizeFor(q)], &b.record, b.ring)
}
