package listen

import (
	"context"
	"crypto/rand"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/miekg/dns"
	"github.com/quic-go/quic-go"
	"github.com/quic-go/quic-go/http3"

	"github.com/activedns/activedns/internal/conns"
	"github.com/activedns/activedns/internal/pipeline"
)

// The error codes of DoQ (RFC 9250 section 4.3).
const (
	doqNoError, doqInternalError, doqProtocolError = 0, 1, 2
	doqExcessiveLoad                               = 4
)

var errHandshakes = errors.New("too many handshakes are in progress")

// quicServer is the QUIC beneath DoQ or HTTP/3.
type quicServer struct {
	*Listener
	handshakes atomic.Int32
	ending     atomic.Int32 // connections that are telling their clients so
}

type handshakenKey struct{}

func (l *Listener) useQUIC(conn *net.UDPConn) {
	q := &quicServer{Listener: l}
	transport := &quic.Transport{
		Conn: conn, ConnContext: q.beginHandshake, StatelessResetKey: new(quic.StatelessResetKey),
		VerifySourceAddress: func(net.Addr) bool { return q.handshakes.Load() >= retryFrom },
	}
	_, _ = rand.Read(transport.StatelessResetKey[:])
	l.run = func() { q.run(transport) }
	l.finish = func() {
		drain(&q.ending)
		_, _ = transport.Close(), conn.Close()
	}
}

func (q *quicServer) beginHandshake(ctx context.Context, info *quic.ClientInfo) (context.Context, error) {
	switch n := q.handshakes.Load(); {
	case n >= retryFrom && !q.service.Load().Admits(conns.AddrOf(info.RemoteAddr)):
		notClients.Inc()
		return nil, errHandshakes
	case n >= maxHandshakes:
		q.overloaded()
		return nil, errHandshakes
	}
	q.handshakes.Add(1)
	ended := sync.OnceFunc(func() { q.handshakes.Add(-1) })
	context.AfterFunc(ctx, ended)
	return context.WithValue(ctx, handshakenKey{}, ended), nil
}

func (q *quicServer) run(transport *quic.Transport) {
	config := &quic.Config{
		MaxIdleTimeout: q.Idle, MaxIncomingStreams: int64(q.MaxStreams), Allow0RTT: true,
		InitialStreamReceiveWindow: window, MaxStreamReceiveWindow: window,
		InitialConnectionReceiveWindow: window, MaxConnectionReceiveWindow: window,
	}
	if q.Scheme == QUIC {
		config.MaxIncomingUniStreams = -1
	}
	// Early data waits for the handshake here, so it cannot be replayed.
	ln, err := transport.ListenEarly(&tls.Config{GetConfigForClient: func(*tls.ClientHelloInfo) (*tls.Config, error) {
		return q.service.Load().TLS, nil
	}}, config)
	for err == nil {
		var conn *quic.Conn
		conn, err = ln.Accept(context.Background())
		if err == nil {
			go q.serve(conn)
		}
	}
}

func (q *quicServer) serve(conn *quic.Conn) {
	select {
	case <-conn.HandshakeComplete():
		conn.Context().Value(handshakenKey{}).(func())()
	case <-conn.Context().Done():
		return
	}
	code := quic.ApplicationErrorCode(doqNoError)
	if q.Scheme == HTTPS3 {
		code = quic.ApplicationErrorCode(http3.ErrCodeNoError)
	}
	c := q.admit(conn.RemoteAddr(), func() { q.end(conn, code) })
	if c == nil {
		return
	}
	defer c.End()
	if q.Scheme == HTTPS3 {
		server := http3.Server{Handler: doh{q.Listener}, MaxHeaderBytes: maxHeader, IdleTimeout: q.Idle}
		server.ConnContext = func(ctx context.Context, _ *quic.Conn) context.Context { return context.WithValue(ctx, clientKey{}, c) }
		_ = server.ServeQUICConn(conn) // it ends with the connection
		return
	}
	for {
		stream, err := conn.AcceptStream(context.Background())
		switch {
		case err != nil:
			return
		case c.begin():
			q.workers.Go(func() {
				defer c.done()
				q.service.Load().Replied(q.answer(c, conn, stream))
			})
		default:
			q.overloaded()
			reset(stream, doqExcessiveLoad)
		}
	}
}

// end does not wait for the connection's own goroutine.
func (q *quicServer) end(conn *quic.Conn, code quic.ApplicationErrorCode) {
	q.ending.Add(1)
	go func() {
		defer q.ending.Add(-1)
		_ = conn.CloseWithError(code, "")
	}()
}

// answer serves one stream, and returns its error code.
func (q *quicServer) answer(c *client, conn *quic.Conn, stream *quic.Stream) int {
	_ = stream.SetReadDeadline(time.Now().Add(q.Read))
	packet, err := readFrame(stream)
	if _, cancelled := errors.AsType[*quic.StreamError](err); cancelled || errors.Is(err, os.ErrDeadlineExceeded) || conn.Context().Err() != nil {
		return reset(stream, doqInternalError)
	}
	var out []byte
	request := q.request(pipeline.QUIC, packet, conn.LocalAddr(), conn.RemoteAddr(), func(reply []byte) error {
		out = appendFrame(out, reply)
		return nil
	})
	query := request.Accept()
	if err != nil || query == nil && out == nil || packet[0]|packet[1] != 0 || hasKeepalive(query) { // section 4.3.3
		q.end(conn, doqProtocolError)
		return doqProtocolError
	}
	if c.hold(len(packet)) && query != nil {
		q.service.Load().Handler.ServeDNS(request, query)
	}
	c.letGo(len(packet))
	defer c.letGo(len(out))
	if !c.hold(len(out)) || out == nil {
		return reset(stream, doqInternalError)
	}
	_ = stream.SetWriteDeadline(time.Now().Add(q.Write))
	if _, err := stream.Write(out); err != nil {
		if errors.Is(err, os.ErrDeadlineExceeded) {
			c.stalled()
		}
		return reset(stream, doqInternalError)
	}
	_ = stream.Close()
	finishReading(stream)
	return doqNoError
}

// finishReading takes a FIN that came after the query. Until that has been read, the client
// gets no new stream in place of this one. A server sends STOP_SENDING only if it must.
func finishReading(stream *quic.Stream) {
	_ = stream.SetReadDeadline(time.Now().Add(time.Second))
	if _, err := stream.Read(make([]byte, 1)); !errors.Is(err, io.EOF) {
		stream.CancelRead(doqNoError)
	}
}

func reset(stream *quic.Stream, code int) int {
	stream.CancelWrite(quic.StreamErrorCode(code))
	stream.CancelRead(quic.StreamErrorCode(code))
	return code
}

func hasKeepalive(query *dns.Msg) bool {
	return query != nil && query.IsEdns0() != nil &&
		slices.ContainsFunc(query.IsEdns0().Option, func(option dns.EDNS0) bool { return option.Option() == dns.EDNS0TCPKEEPALIVE })
}
