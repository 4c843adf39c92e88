// Package dnsclient sends every outbound DNS query: over UDP, TCP, TLS, HTTPS or QUIC.
package dnsclient

import (
	"cmp"
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/miekg/dns"
)

const (
	// StubWait is how long a client's stub resolver waits for a reply, as glibc's does.
	StubWait = 5 * time.Second
	// ReplyWait is for a query that can be sent again. It leaves a resolver the time
	// to ask a far name server.
	ReplyWait = 2 * time.Second
	// maxWait ends an exchange whose context has no earlier deadline.
	maxWait = 10 * time.Second
)

// ErrUnsent marks a query that never left this host: no route, or no socket.
var ErrUnsent = errors.New("the query could not be sent")

// NoSocket reports whether a query failed for want of file descriptors.
func NoSocket(err error) bool {
	return errors.Is(err, syscall.EMFILE) || errors.Is(err, syscall.ENFILE)
}

var errMismatch = errors.New("the reply is to another question")

// Exchanger sends one query and returns its reply. It does not retry, so that
// callers can count and pace what they send: see RetryTruncated. It does not
// change the query.
type Exchanger interface {
	Exchange(ctx context.Context, server Server, query *dns.Msg) (*dns.Msg, error)
}

type gateKey struct{}

// WithGate returns a context whose exchanges call wait when their connection is
// ready, just before they write. Queries that were held up by one handshake can
// then be kept from going out together.
func WithGate(ctx context.Context, wait func()) context.Context {
	return context.WithValue(ctx, gateKey{}, wait)
}

func passGate(ctx context.Context) {
	if wait, ok := ctx.Value(gateKey{}).(func()); ok {
		wait()
	}
}

// Client is the Exchanger of the real network. Its zero value is ready to use.
type Client struct {
	// Sources holds the address to send from, for each family that has one.
	Sources []netip.Addr
	// Roots holds the trusted authorities; nil means the system's.
	Roots *x509.CertPool

	udp  datagramSockets
	kept sync.Map // a *connections for each encrypted Server
}

// Exchange sends the query under a random ID, from a new random port for UDP.
func (c *Client) Exchange(ctx context.Context, server Server, query *dns.Msg) (*dns.Msg, error) {
	if deadline, ok := ctx.Deadline(); !ok || time.Until(deadline) > maxWait {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, maxWait)
		defer cancel()
	}

	sent := *query
	sent.Id = dns.Id()
	var reply *dns.Msg
	var err error
	switch server.Transport {
	case UDP:
		reply, err = c.overUDP(ctx, server, &sent)
	case TCP:
		reply, err = c.overTCP(ctx, server, &sent)
	case TLS:
		reply, err = c.overTLS(ctx, server, &sent)
	case HTTPS:
		reply, err = c.overHTTPS(ctx, server, &sent)
	case QUIC:
		reply, err = c.overQUIC(ctx, server, &sent)
	}
	if err != nil {
		return nil, cmp.Or(ctx.Err(), err) // the end of ctx, before the failure that it brought about
	}
	reply.Id = query.Id
	return reply, nil
}

// Close drops the connections that are kept for reuse.
func (c *Client) Close() {
	for _, value := range c.kept.Range {
		kept := value.(*connections)
		kept.web.CloseIdleConnections()
		for _, conn := range kept.idle.drain() {
			_ = conn.Close()
		}
	}
}

func (c *Client) source(to netip.AddrPort) netip.AddrPort {
	for _, addr := range c.Sources {
		if addr.Is4() == to.Addr().Is4() {
			return netip.AddrPortFrom(addr, 0)
		}
	}
	return netip.AddrPort{}
}

// DialTCP connects from the source address of that family, if there is one.
func (c *Client) DialTCP(ctx context.Context, to netip.AddrPort) (net.Conn, error) {
	var dialer net.Dialer
	if from := c.source(to); from.IsValid() {
		dialer.LocalAddr = net.TCPAddrFromAddrPort(from)
	}
	return dialer.DialContext(ctx, "tcp", to.String())
}

// answers reports whether reply belongs to query (RFC 5452 section 9.1). A
// server that cannot read a query, or cuts its reply, may leave the question out.
func answers(reply, query *dns.Msg) bool {
	if !reply.Response || reply.Id != query.Id || reply.Opcode != query.Opcode {
		return false
	}
	if len(reply.Question) == 0 {
		return len(reply.Answer) == 0 && (!Conclusive(reply) || reply.Truncated)
	}
	got, want := reply.Question[0], query.Question[0]
	return len(reply.Question) == 1 && got.Qtype == want.Qtype && got.Qclass == want.Qclass &&
		strings.EqualFold(got.Name, want.Name)
}

// interrupt makes the reads and writes of conn fail once ctx ends.
func interrupt(ctx context.Context, conn net.Conn) (stop func() bool) {
	return context.AfterFunc(ctx, func() { _ = conn.SetDeadline(time.Unix(1, 0)) })
}

func unsent(err error) error {
	return fmt.Errorf("%w: %w", ErrUnsent, err)
}
