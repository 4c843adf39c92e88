package dnsclient

import (
	"context"
	"net"
	"sync"

	"github.com/miekg/dns"
)

// maxDatagram is well above the 1232 bytes that queries offer to take.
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
	var from *net.UDPAddr
	if source := c.source(server.Addr); source.IsValid() {
		from = net.UDPAddrFromAddrPort(source)
	}
	conn, err := net.DialUDP("udp", from, net.UDPAddrFromAddrPort(server.Addr))
	if err != nil {
		return nil, unsent(err)
	}
	defer conn.Close()
	defer interrupt(ctx, conn)()
	if _, err := conn.Write(packet); err != nil {
		return nil, unsent(err)
	}

	buffer := datagrams.Get().(*[maxDatagram]byte)
	defer datagrams.Put(buffer)
	for {
		n, err := conn.Read(buffer[:])
		if err != nil {
			return nil, err
		}
		reply := new(dns.Msg)
		// A truncated reply may end in the middle of a record.
		if err := reply.Unpack(buffer[:n]); (err == nil || reply.Truncated) && answers(reply, query) {
			return reply, nil
		}
	}
}

func (c *Client) overTCP(ctx context.Context, server Server, query *dns.Msg) (*dns.Msg, error) {
	conn, err := c.dialTCP(ctx, server.Addr)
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
	reply, err := conn.ReadMsg()
	switch {
	case err != nil:
		return nil, err
	case !answers(reply, query):
		return nil, errMismatch
	case !stop():
		return nil, ctx.Err()
	}
	return reply, nil
}
