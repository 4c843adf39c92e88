package lane

import (
	"encoding/binary"
	"slices"
	"sync/atomic"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/observe"
	"github.com/activedns/activedns/internal/pipeline"
)

// entry is a packed reply, with the places in it that differ from one query to the next.
type entry struct {
	key, wire []byte // one after the other in memory
	used      atomic.Bool

	block     uint16
	maxSize   uint16
	optionsAt uint16 // where the options of the OPT record begin, if there is one
	cookieAt  uint16 // zero unless the reply has a place for one, as on a stream
	addrSize  uint16
	ttls      []ttlPlace
	addrs     []uint16 // where the rotating addresses are
	taps      []observe.Tap
	lease     pipeline.Lease

	// The slices lie here if they fit, which saves a hit some trips to memory.
	ttlRoom       [6]ttlPlace
	addrRoom      [4]uint16
	termRoom      [4]pipeline.Term
	countdownRoom [2]pipeline.Countdown
	tapRoom       [1]observe.Tap
}

type ttlPlace struct {
	at        uint16
	countdown uint16 // its index in the lease
}

// newEntry returns nil for a reply that cannot be given again.
func newEntry(q *query, offer Offer, stream bool) *entry {
	const truncated = 0x02
	wire := offer.Reply
	if q.cookie != nil && !stream {
		wire = wire[:len(wire)-cookieOption] // each client has its own
	}
	if len(wire) > pipeline.UDPSize || wire[2]&truncated != 0 || !q.askedIn(wire) {
		return nil
	}
	both := slices.Concat(q.key(), wire)
	e := &entry{key: both[:q.keySize], wire: both[q.keySize:], block: uint16(offer.Block), maxSize: offer.MaxSize, lease: *offer.Lease}
	e.ttls, e.addrs, e.taps = e.ttlRoom[:0], e.addrRoom[:0], append(e.tapRoom[:0], offer.Taps...)
	e.lease.Terms, e.lease.TTLs = append(e.termRoom[:0], e.lease.Terms...), append(e.countdownRoom[:0], e.lease.TTLs...)

	pipeline.Walk(offer.Reply, func(r pipeline.Record) {
		covers := func(c pipeline.Countdown) bool {
			return r.Index < [...]int{c.Answers, c.Authorities, c.Additionals}[r.Section]
		}
		if countdown := slices.IndexFunc(e.lease.TTLs, covers); r.Type == dns.TypeOPT {
			e.optionsAt = uint16(r.Data)
			binary.BigEndian.PutUint16(e.wire[r.Data-2:], uint16(len(wire)-r.Data))
			if q.cookie != nil && stream {
				e.cookieAt = cookieIn(wire, r.Data)
			}
		} else if countdown >= 0 {
			e.ttls = append(e.ttls, ttlPlace{uint16(r.Data - 6), uint16(countdown)})
		}
		if r.Section == pipeline.Answer && r.Type == q.qtype() && len(e.addrs) < e.lease.Rotation.Addrs {
			e.addrs, e.addrSize = append(e.addrs, uint16(r.Data)), uint16(r.End-r.Data)
		}
	})
	return e
}

// cookieIn returns the place of that option among those from at on, where it must be.
func cookieIn(wire []byte, at int) uint16 {
	for binary.BigEndian.Uint16(wire[at:]) != dns.EDNS0COOKIE {
		at += 4 + int(binary.BigEndian.Uint16(wire[at+2:]))
	}
	return uint16(at)
}

func (e *entry) sizeFor(q *query) int {
	if q.cookie != nil && e.cookieAt == 0 {
		return len(e.wire) + cookieOption
	}
	return len(e.wire)
}

// fill writes the reply to one query into out.
func (e *entry) fill(out []byte, q *query, now time.Time) {
	copy(out, e.wire)
	copy(out, q.packet[:2])
	copy(out[pipeline.HeaderSize:], q.name())
	for _, place := range e.ttls {
		binary.BigEndian.PutUint32(out[place.at:], e.lease.TTLs[place.countdown].TTL(now))
	}
	if n := uint64(len(e.addrs)); n > 1 {
		rotation := &e.lease.Rotation
		shift := rotation.Next(binary.BigEndian.Uint16(q.packet))%n + n - rotation.Turn%n
		for i, at := range e.addrs {
			copy(out[at:at+e.addrSize], e.wire[e.addrs[(uint64(i)+shift)%n]:])
		}
	}
}

// addCookie may have to lengthen the OPT record, which ends a filled reply.
func (e *entry) addCookie(out []byte, cookie [pipeline.CookieSize]byte) {
	if e.cookieAt != 0 {
		copy(out[e.cookieAt+4:], cookie[:])
		return
	}
	option := out[len(e.wire):]
	binary.BigEndian.PutUint32(option, dns.EDNS0COOKIE<<16|pipeline.CookieSize)
	copy(option[4:], cookie[:])
	binary.BigEndian.PutUint16(out[e.optionsAt-2:], uint16(len(e.wire)+cookieOption)-e.optionsAt)
}

// observe tells the observers of a hit, and reports whether they need the core.
func (e *entry) observe(q *query, reply []byte, r *observe.Record, ring int) (behind bool) {
	r.Client, r.Query, r.Reply = q.client, q.packet, reply
	r.QuerySize, r.ReplySize = len(r.Query), len(r.Reply)
	for _, tap := range e.taps {
		tap.Put(ring, r)
		// Counting is cheap enough to be kept up with. An observer of packets may not be.
		behind = behind || !tap.Packets && tap.Behind(ring)
	}
	return behind
}

// size is roughly the memory that the entry holds.
func (e *entry) size() int64 {
	if e == nil {
		return 0
	}
	const fixed = 1200 // with what the stages and observers keep for it
	return int64(fixed + e.lease.Held + len(e.key) + cap(e.wire) + 4*cap(e.ttls) + 2*cap(e.addrs))
}
