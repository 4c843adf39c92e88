package dnsclient

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"

	"github.com/miekg/dns"
)

const paddingBlock = 128 // RFC 8467 section 4.1

// ErrClosed marks a query that failed because the server had ended the connection.
var ErrClosed = errors.New("the server closed the connection")

// Dialer opens connections for a caller that times each step.
type Dialer interface {
	// Dial makes a new connection with a full handshake: nothing is resumed. If
	// it runs on TCP, connected is called between TCP's handshake and TLS's.
	Dial(ctx context.Context, server Server, connected func()) (Session, error)
}

// Session is one connection. It takes one query at a time, and never dials
// again. For UDP it is only a way to send queries, each from a new port.
// StubWait ends its handshakes, and each of its queries.
type Session interface {
	// Exchange does not change the query. After an error, only Close is of use.
	Exchange(ctx context.Context, query *dns.Msg) (*dns.Msg, error)
	// Negotiated names the protocols that the handshake chose, if there was one.
	Negotiated() string
	Close()
}

// session is what the transports share. Each supplies the two functions.
type session struct {
	negotiated string // empty without encryption
	exchange   func(context.Context, *dns.Msg) (*dns.Msg, error)
	close      func() error
}

// Dial implements Dialer.
func (c *Client) Dial(ctx context.Context, server Server, connected func()) (Session, error) {
	ctx, cancel := context.WithTimeout(ctx, StubWait)
	defer cancel()
	var s *session
	var err error
	switch server.Transport {
	case UDP:
		s = &session{
			exchange: func(ctx context.Context, query *dns.Msg) (*dns.Msg, error) { return c.overUDP(ctx, server, query) },
			close:    func() error { return nil },
		}
	case QUIC:
		s, err = c.dialQUIC(ctx, server)
	default:
		s, err = c.dialStream(ctx, server, connected)
	}
	if err != nil {
		return nil, cmp.Or(ctx.Err(), err)
	}
	return s, nil
}

func (c *Client) dialStream(ctx context.Context, server Server, connected func()) (*session, error) {
	conn, err := c.DialTCP(ctx, server.Addr)
	if err != nil {
		return nil, err
	}
	connected()
	if server.Transport == TCP {
		return streamSession(conn, ""), nil
	}
	secure, err := c.handshake(ctx, server, conn)
	if err != nil {
		return nil, err
	}
	if server.Transport == HTTPS {
		return webSession(ctx, server, secure)
	}
	return streamSession(secure, tls.VersionName(secure.ConnectionState().Version)), nil
}

func streamSession(conn net.Conn, negotiated string) *session {
	stream := &dns.Conn{Conn: conn}
	return &session{negotiated, func(ctx context.Context, query *dns.Msg) (*dns.Msg, error) {
		reply, err := overStream(ctx, stream, query)
		var broken *net.OpError
		if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) || errors.As(err, &broken) && !broken.Timeout() {
			return nil, closed(err)
		}
		return reply, err
	}, conn.Close}
}

func (s *session) Exchange(ctx context.Context, query *dns.Msg) (*dns.Msg, error) {
	ctx, cancel := context.WithTimeout(ctx, StubWait)
	defer cancel()
	sent := query.Copy()
	sent.Id = dns.Id()
	if s.negotiated != "" {
		pad(sent)
	}
	reply, err := s.exchange(ctx, sent)
	if err != nil {
		return nil, cmp.Or(ctx.Err(), err)
	}
	reply.Id = query.Id
	return reply, nil
}

func (s *session) Negotiated() string { return s.negotiated }

func (s *session) Close() { _ = s.close() }

// pad hides the length of a query that has EDNS, as RFC 9250 section 5.4 demands.
func pad(query *dns.Msg) {
	if opt := query.IsEdns0(); opt != nil {
		padding := new(dns.EDNS0_PADDING)
		opt.Option = append(opt.Option, padding)
		padding.Padding = make([]byte, (paddingBlock-query.Len()%paddingBlock)%paddingBlock)
	}
}

func closed(err error) error { return fmt.Errorf("%w: %w", ErrClosed, err) }
