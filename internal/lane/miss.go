package lane

import (
	"bytes"
	"net"

	"github.com/activedns/activedns/internal/pipeline"
)

// miss is a query on its way to the handler, and that query's ResponseWriter.
type miss struct {
	pipeline.Request
	lane  *Lane
	query query
}

func (l *Lane) newMiss(q *query, local net.Addr, remote *net.UDPAddr, send func([]byte) error) *miss {
	m := &miss{lane: l, query: *q, Request: pipeline.Request{
		Link:   pipeline.Link{Client: q.client.Addr(), MaxSize: pipeline.UDPSize, Cookies: l.cookies},
		Packet: bytes.Clone(q.packet), Local: local, Remote: remote, Send: send,
	}}
	m.query.packet = m.Packet // its cookie is not read again
	return m
}

func (m *miss) serve() {
	if query := m.Accept(); query != nil {
		m.lane.handler.ServeDNS(m, query)
	}
}

func (m *miss) Keep(offer Offer) {
	// Our links or a policy may have changed since the query was read, and its key with them.
	if q := &m.query; q.plain && offer.Class.Key == q.class.Key && m.lane.classes.Apart(q.class, q.client.Addr()) == q.network {
		if e := newEntry(q, offer, m.lane.streams); e != nil {
			m.lane.cache.put(e)
		}
	}
}
