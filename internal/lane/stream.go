package lane

import (
	"net"
	"net/netip"
	"runtime"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/observe"
	"github.com/activedns/activedns/internal/pipeline"
)

// Stream is the lane of a listener for TCP, TLS or HTTPS, which does the reading itself.
type Stream struct{ lane *Lane }

// ForStreams gives up the lane for that use.
func (l *Lane) ForStreams() Stream {
	l.streams = true
	return Stream{l}
}

// Answer appends the reply to a packet, and reports whether it has one.
func (s Stream) Answer(out, packet []byte, client netip.AddrPort, local net.Addr) ([]byte, bool) {
	var q query
	s.lane.read(&q, packet, client)
	if !q.plain {
		return out, false
	}
	e := get(s.lane.cache.set(q.key()), q.key())
	if e == nil {
		return out, false
	}
	var reply [maxReply]byte
	record := observe.Record{Began: time.Now(), Local: local}
	n := s.lane.answer(&q, e, s.lane.now(), reply[:])
	if n == 0 {
		return out, false
	}
	hits.Inc()
	out = append(out, reply[:n]...)
	if e.observe(&q, out[len(out)-n:], &record, int(client.Port())) {
		runtime.Gosched()
	}
	return out, true
}

// Keeping returns a request as a Keeper.
func (s Stream) Keeping(r *pipeline.Request) dns.ResponseWriter {
	m := &miss{Request: *r, lane: s.lane}
	s.lane.read(&m.query, r.Packet, netip.AddrPortFrom(r.Client, 0))
	return m
}
