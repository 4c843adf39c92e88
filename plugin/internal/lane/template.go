package lane

import (
	"bytes"
	"encoding/binary"
	"slices"
	"sync/atomic"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/replay"
)

// maxReply is the longest that the lane gives. CoreDNS compresses a longer one
// or not by the client's address family.
const maxReply = 1220

// template is a reply that the plugin chain gave, with the places in it that
// differ from one query to the next.
type template struct {
	key, wire []byte // one after the other in memory
	parts     []replay.Part

	// plainSize is its length without compression, as miekg/dns reckons it when
	// it decides to compress. A tight reply has been compressed, and so
	// is right only for a name in the same case.
	plainSize, tightSize int
	places               []place
	addrs                []uint16 // where the rotating addresses are, as for a turn of zero
	addrSize             uint16
	sizeAt               uint16 // where the OPT record has its buffer size; zero if there is none

	held  int
	meter *meter
	used  atomic.Bool

	// The slices lie here if they fit, which saves a hit some trips to memory.
	partRoom  [3]replay.Part
	placeRoom [8]place
	addrRoom  [8]uint16
}

// place is one record of a reply.
type place struct {
	name, ttl uint16 // offsets; name is zero unless it is spelled as the client's
	span      uint8
}

// newTemplate returns nil for a reply that cannot be given again.
func newTemplate(q *query, reply *dns.Msg, wire []byte, offer *replay.Offer) *template {
	shape := offer.Shape
	if len(shape.Spans) > replay.MaxSpans || reply.Truncated || max(reply.Len(), len(wire)) > maxReply ||
		len(reply.Question) != 1 || !bytes.HasPrefix(wire[headerSize:], q.name) {
		return nil
	}
	plain := *reply
	plain.Compress = false
	t := &template{plainSize: plain.Len(), tightSize: reply.Len(), held: shape.Held}
	t.parts, t.places, t.addrs = append(t.partRoom[:0], offer.Parts...), t.placeRoom[:0], t.addrRoom[:0]
	if reply.Compress {
		if t.plainSize <= q.room() {
			return nil
		}
		q.tighten()
	}
	both := slices.Concat(q.key, wire)
	t.key, t.wire = both[:len(q.key)], both[len(q.key):]

	at := headerSize + len(q.name) + 4
	for i, rr := range slices.Concat(reply.Answer, reply.Ns, reply.Extra) {
		name := at
		_, at, _ = dns.UnpackDomainName(wire, at) // we have just packed it
		data := at + 10
		span := slices.IndexFunc(shape.Spans, func(s replay.Span) bool {
			return i < s.Answers || i >= len(reply.Answer) && i-len(reply.Answer) < s.Authorities
		})
		switch rrtype := rr.Header().Rrtype; {
		case rrtype == dns.TypeOPT:
			t.sizeAt = uint16(at + 2)
		case span < 0:
			return nil
		default:
			p := place{ttl: uint16(at + 4), span: uint8(span)}
			if i < len(reply.Answer) && bytes.Equal(wire[name:at], q.name) {
				p.name = uint16(name)
			}
			t.places = append(t.places, p)
			if i < len(reply.Answer) && rrtype == q.qtype() && len(t.addrs) < shape.Rotating {
				t.addrs, t.addrSize = append(t.addrs, uint16(data)), binary.BigEndian.Uint16(wire[data-2:])
			}
		}
		at = data + int(binary.BigEndian.Uint16(wire[data-2:]))
	}
	if n := len(t.addrs); n > 0 {
		t.rotate(t.wire, wire, n-shape.Turn%n)
	}
	return t
}

// rotate writes the addresses of from into to, each turn places earlier.
func (t *template) rotate(to, from []byte, turn int) {
	for i, at := range t.addrs {
		source := t.addrs[(i+turn)%len(t.addrs)]
		copy(to[at:at+t.addrSize], from[source:])
	}
}

// fill writes the reply into out and returns its length, or zero if the reply does
// not hold. It is then dead, unless it is only that the guard turns this client away.
func (t *template) fill(out []byte, q *query, hit *replay.Hit) (n int, dead bool) {
	for i, part := range slices.Backward(t.parts) {
		if !part.Holds(hit) {
			return 0, i > 0
		}
	}
	for _, part := range t.parts {
		part.Count(hit)
	}

	copy(out, t.wire)
	binary.BigEndian.PutUint16(out, hit.ID)
	copy(out[headerSize:], q.name)
	for _, p := range t.places {
		if p.name != 0 {
			copy(out[p.name:], q.name)
		}
		binary.BigEndian.PutUint32(out[p.ttl:], hit.TTLs[p.span])
	}
	if len(t.addrs) > 1 {
		t.rotate(out, t.wire, hit.Turn)
	}
	if t.sizeAt != 0 {
		binary.BigEndian.PutUint16(out[t.sizeAt:], q.size)
	}
	return len(t.wire), false
}

// size is roughly the memory that the template holds.
func (t *template) size() int64 {
	if t == nil {
		return 0
	}
	const fixed = 600 // with its parts
	return int64(fixed + t.held + len(t.key) + cap(t.wire) + 6*cap(t.places) + 2*cap(t.addrs))
}
