package dnsclient

import (
	"context"
	"sync"

	"github.com/miekg/dns"
)

// maxDatagram is the largest reply that is read over UDP, and so the most that a query may offer to take.
const maxDatagram = 4096

var datagrams = sync.Pool{New: func() any { return new([maxDatagram]byte) }}

// overUDP uses a connected socket, so the kernel drops packets from other
// sources. A packet that is not the reply is skipped: a forger must not be able
// to end the wait.
func (c *Client) overUDP(ctx context.Context, server Server, query *dns.Msg) (*dns.Msg, error) {
	packet, err := query.Pack()
	if err != nil {
		return nil, err
	}
	s, err := c.udp.open(c.source(server.Addr), server.Addr, packet)
	if err != nil {
		return nil, unsent(err)
	}
	defer s.close()
	reply := new(dns.Msg)
	err = s.receive(ctx, func(packet []byte) bool {
		*reply = dns.Msg{}
		// A truncated reply may end in the middle of a record.
		return (salvage(reply, packet) == nil || reply.Truncated) && answers(reply, query)
	})
	return reply, err
}

func (c *Client) overTCP(ctx context.Context, server Server, query *dns.Msg) (*dns.Msg, error) {
	conn, err := c.DialTCP(ctx, server.Addr)
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	return overStream(ctx, &dns.Conn{Conn: conn}, query)
}

// overStream leaves conn fit for another query if it returns no error.
func overStream(ctx context.Context, conn *dns.Conn, query *dns.Msg) (*dns.Msg, error) {
	stop := interrupt(ctx, conn)
	defer stop()
	passGate(ctx)
	if err := conn.WriteMsg(query); err != nil {
		return nil, err
	}
	packet, err := conn.ReadMsgHeader(nil)
	if err != nil {
		return nil, err
	}
	reply, err := unpackReply(packet, query)
	if err == nil && !stop() {
		return nil, ctx.Err()
	}
	return reply, err
}
