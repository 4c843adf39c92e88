package lane

import (
	"bytes"
	"encoding/binary"
	"net"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/pipeline"
)

// miss is a query on its way to the handler, and that query's ResponseWriter.
type miss struct {
	lane   *Lane
	query  query // it owns its packet
	local  net.Addr
	remote *net.UDPAddr
	send   func([]byte) error
	signed bool
}

func (l *Lane) newMiss(q *query, local net.Addr, remote *net.UDPAddr, send func([]byte) error) *miss {
	m := &miss{lane: l, query: *q, local: local, remote: remote, send: send}
	m.query.packet = bytes.Clone(q.packet)
	return m
}

// serve does for the packet what the UDP server of miekg/dns does.
func (m *miss) serve() {
	packet := m.query.packet
	if len(packet) < pipeline.HeaderSize {
		return
	}
	word := func(i int) uint16 { return binary.BigEndian.Uint16(packet[2*i:]) }
	action := dns.DefaultMsgAcceptFunc(dns.Header{
		Id: word(0), Bits: word(1), Qdcount: word(2), Ancount: word(3), Nscount: word(4), Arcount: word(5),
	})
	request := new(dns.Msg)
	switch action {
	case dns.MsgIgnore:
		return
	case dns.MsgAccept:
		if request.Unpack(packet) == nil {
			m.signed = request.IsTsig() != nil
			m.lane.handler.ServeDNS(m, request)
			return
		}
	default:
		_ = request.Unpack(packet[:pipeline.HeaderSize]) // a header alone always unpacks
	}
	opcode := request.Opcode
	request.SetRcodeFormatError(request)
	if action == dns.MsgRejectNotImplemented {
		request.Opcode, request.Rcode = opcode, dns.RcodeNotImplemented
	}
	request.Zero, request.Answer, request.Ns, request.Extra = false, nil, nil, nil
	_ = m.WriteMsg(request) // nobody else could be told
}

func (m *miss) Query() []byte { return m.query.packet }

func (m *miss) Keep(offer Offer) {
	// Our links or a policy may have changed since the query was read, and its key with them.
	if q := &m.query; q.plain && offer.Class.Key == q.class.Key && m.lane.classes.Apart(q.class, q.client.Addr()) == q.network {
		if e := newEntry(q, offer); e != nil {
			m.lane.cache.put(e)
		}
	}
}

func (m *miss) WriteMsg(reply *dns.Msg) error {
	wire, err := reply.Pack()
	if err != nil {
		return err
	}
	return m.send(wire)
}

func (m *miss) Write(wire []byte) (int, error) { return len(wire), m.send(wire) }
func (m *miss) LocalAddr() net.Addr            { return m.local }
func (m *miss) RemoteAddr() net.Addr           { return m.remote }
func (*miss) Close() error                     { return nil }
func (*miss) TsigTimersOnly(bool)              {}
func (*miss) Hijack()                          {}

// TsigStatus knows no key, since there is no lane where there are any.
func (m *miss) TsigStatus() error {
	if m.signed {
		return dns.ErrSecret
	}
	return nil
}
