package dnsclient

import (
	"context"
	"crypto/tls"
	"encoding/binary"
	"errors"
	"io"
	"net"

	"github.com/miekg/dns"
	"github.com/quic-go/quic-go"
)

// The error codes of RFC 9250 section 4.3.
const (
	doqNoError   = 0
	doqCancelled = 3
)

func (c *Client) overQUIC(ctx context.Context, server Server, query *dns.Msg) (*dns.Msg, error) {
	s, err := c.dialQUIC(ctx, server)
	if err != nil {
		return nil, err
	}
	defer s.Close()
	passGate(ctx)
	return s.Exchange(ctx, query)
}

func (c *Client) dialQUIC(ctx context.Context, server Server) (*session, error) {
	var from *net.UDPAddr
	if source := c.source(server.Addr); source.IsValid() {
		from = net.UDPAddrFromAddrPort(source)
	}
	udp, err := net.DialUDP("udp", from, net.UDPAddrFromAddrPort(server.Addr))
	if err != nil {
		return nil, unsent(err)
	}
	config := c.tlsConfig(server)
	config.NextProtos = []string{"doq"}
	conn, err := quic.Dial(ctx, quicSocket{udp, udp}, udp.RemoteAddr(), config, &quic.Config{
		HandshakeIdleTimeout: maxWait, // ctx ends first
		// A server opens no stream (RFC 9250 section 4.2).
		MaxIncomingStreams: -1, MaxIncomingUniStreams: -1,
	})
	if err != nil {
		_ = udp.Close()
		return nil, err
	}
	state := conn.ConnectionState()
	return &session{
		negotiated: tls.VersionName(state.TLS.Version) + ", QUIC " + state.Version.String(),
		exchange: func(ctx context.Context, query *dns.Msg) (*dns.Msg, error) {
			reply, err := overQUICStream(ctx, conn, query)
			if errors.Is(err, net.ErrClosed) { // as every error that ends a QUIC connection is
				return nil, closed(err)
			}
			return reply, err
		},
		close: func() error { return errors.Join(conn.CloseWithError(doqNoError, ""), udp.Close()) },
	}, nil
}

// overQUICStream gives the query a stream of its own (RFC 9250 section 4.2).
func overQUICStream(ctx context.Context, conn *quic.Conn, query *dns.Msg) (*dns.Msg, error) {
	query.Id = 0 // section 4.2.1
	packet, err := query.Pack()
	if err != nil {
		return nil, err
	}
	stream, err := conn.OpenStreamSync(ctx)
	if err != nil {
		return nil, err
	}
	defer context.AfterFunc(ctx, func() {
		stream.CancelRead(doqCancelled)
		stream.CancelWrite(doqCancelled)
	})()
	if _, err := stream.Write(append(binary.BigEndian.AppendUint16(nil, uint16(len(packet))), packet...)); err != nil {
		return nil, err
	}
	if err := stream.Close(); err != nil {
		return nil, err
	}
	// The reply is whole at its stated length. Waiting for the end of the stream
	// would time the server's tidying up too.
	var size uint16
	if err := binary.Read(stream, binary.BigEndian, &size); err != nil {
		return nil, err
	}
	packet = make([]byte, size)
	if _, err := io.ReadFull(stream, packet); err != nil {
		return nil, err
	}
	return unpackReply(packet, query)
}

// quicSocket lets quic-go use a connected socket, on which a closed port is an
// error at once and not a silence.
type quicSocket struct {
	net.PacketConn
	peer io.Writer
}

func (s quicSocket) WriteTo(packet []byte, _ net.Addr) (int, error) { return s.peer.Write(packet) }

// One query at a time needs no large buffers, and quic-go logs a warning where
// the kernel refuses them.
func (quicSocket) SetReadBuffer(int) error  { return nil }
func (quicSocket) SetWriteBuffer(int) error { return nil }
