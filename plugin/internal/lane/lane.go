// Package lane answers repeated UDP queries without the plugin chain. It takes
// over the traffic of a listener, keeps the chain's replies as templates, and
// hands CoreDNS every query that it has no template for.
//
// It decides nothing itself. A template is used only while each plugin that had a
// share in it says that it would do the same again (see package replay).
package lane

import (
	"context"
	"encoding/binary"
	"net"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/coredns/coredns/core/dnsserver"
	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/replay"
)

// lane is one listener under one Corefile. It knows nothing of sockets.
type lane struct {
	server *dnsserver.Server
	now    func() time.Time
	cache  *cache
	busy   atomic.Int32    // its queries that are in the chain
	ctx    context.Context // as CoreDNS makes it for each query
}

func newLane(server *dnsserver.Server, now func() time.Time) *lane {
	ctx := context.WithValue(context.Background(), dnsserver.Key{}, server)
	return &lane{server: server, now: now, cache: newCache(), ctx: context.WithValue(ctx, dnsserver.LoopKey{}, 0)}
}

const batchSize = 64

// batch is the queries that one read of a socket gave.
type batch struct {
	queries [batchSize]query
	hit     replay.Hit
	began   time.Time
	sink    byte // keeps the compiler from dropping the loads of warm
}

// begin starts on the first n queries, which have been parsed. They share one
// reading of the clock.
func (l *lane) begin(b *batch, n int) {
	b.hit.Now, b.began = l.now(), time.Now()
	if n > 1 {
		b.sink = l.cache.warm(b.queries[:n])
	}
}

// answer writes the reply to one query into out, which holds maxReply bytes. It
// returns zero if the query must go to the chain.
func (l *lane) answer(b *batch, i int, out []byte, client netip.Addr) int {
	q := &b.queries[i]
	if !q.plain {
		return 0
	}
	t := l.cache.find(q)
	if t == nil {
		return 0
	}
	b.hit.Client, b.hit.ID = client, q.id
	n, dead := t.fill(out, q, &b.hit)
	if dead {
		l.cache.remove(t)
	}
	if n > 0 && t.meter != nil {
		t.meter.count(client.Is6(), q.length, t.plainSize, time.Since(b.began))
	}
	return n
}

// miss is a query on its way through the chain. It is also that query's context
// and its ResponseWriter.
type miss struct {
	context.Context
	lane   *lane
	packet []byte
	local  net.Addr
	remote *net.UDPAddr
	send   func([]byte) error

	offer  replay.Offer
	signed bool
}

// serve does for the packet what the UDP server of miekg/dns does.
func (m *miss) serve() {
	if len(m.packet) < headerSize {
		return
	}
	word := func(i int) uint16 { return binary.BigEndian.Uint16(m.packet[2*i:]) }
	action := dns.DefaultMsgAcceptFunc(dns.Header{
		Id: word(0), Bits: word(1), Qdcount: word(2), Ancount: word(3), Nscount: word(4), Arcount: word(5),
	})
	request := new(dns.Msg)
	switch action {
	case dns.MsgIgnore:
		return
	case dns.MsgAccept:
		if request.Unpack(m.packet) == nil {
			m.Context, m.signed, m.offer.Query = m.lane.ctx, request.IsTsig() != nil, request
			m.lane.server.ServeDNS(m, m, request)
			return
		}
	default:
		_ = request.Unpack(m.packet[:headerSize]) // a header alone always unpacks
	}
	opcode := request.Opcode
	request.SetRcodeFormatError(request)
	if action == dns.MsgRejectNotImplemented {
		request.Opcode, request.Rcode = opcode, dns.RcodeNotImplemented
	}
	request.Zero, request.Answer, request.Ns, request.Extra = false, nil, nil, nil
	_ = m.WriteMsg(request) // nobody else could be told
}

func (m *miss) Value(key any) any {
	if key == (replay.Key{}) {
		return &m.offer
	}
	return m.Context.Value(key)
}

func (m *miss) WriteMsg(reply *dns.Msg) error {
	wire, err := reply.Pack()
	if err != nil {
		return err
	}
	if len(m.offer.Shape.Spans) > 0 {
		m.keep(reply, wire)
	}
	return m.send(wire)
}

func (m *miss) keep(reply *dns.Msg, wire []byte) {
	var q query
	if !q.parse(m.packet) {
		return
	}
	if t := newTemplate(&q, reply, wire, &m.offer); t != nil {
		t.meter = t.parts[0].(*Block).meter(m.lane.server.Addr, &q, reply)
		m.lane.cache.put(t)
	}
}

func (m *miss) Write(wire []byte) (int, error) { return len(wire), m.send(wire) }
func (m *miss) LocalAddr() net.Addr            { return m.local }
func (m *miss) RemoteAddr() net.Addr           { return m.remote }
func (*miss) Close() error                     { return nil }
func (*miss) TsigTimersOnly(bool)              {}
func (*miss) Hijack()                          {}

// TsigStatus knows no key, since the lane stands aside where there are any.
func (m *miss) TsigStatus() error {
	if m.signed {
		return dns.ErrSecret
	}
	return nil
}
