package dnsclient

import (
	"bytes"
	"context"
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptrace"
	"time"

	"github.com/miekg/dns"
)

const (
	// maxIdleConns are kept open to each encrypted server. Over TLS each carries one query
	// at a time, and a forwarder has dozens.
	maxIdleConns = 64
	// maxIdleTime ends before a NAT forgets a connection, which would then swallow a query.
	maxIdleTime = time.Minute
	mediaType   = "application/dns-message"
)

func (c *Client) tlsConfig(server Server) *tls.Config {
	return &tls.Config{ServerName: server.Name, RootCAs: c.Roots, MinVersion: tls.VersionTLS12}
}

// handshake closes conn if it fails.
func (c *Client) handshake(ctx context.Context, server Server, conn net.Conn) (*tls.Conn, error) {
	config := c.tlsConfig(server)
	if server.Transport == HTTPS {
		config.NextProtos = []string{"h2", "http/1.1"}
	}
	secure := tls.Client(conn, config)
	if err := secure.HandshakeContext(ctx); err != nil {
		_ = conn.Close()
		return nil, err
	}
	return secure, nil
}

func (c *Client) overTLS(ctx context.Context, server Server, query *dns.Msg) (*dns.Msg, error) {
	// The server may have closed a kept connection; a new one then takes the query.
	if conn := c.connections(server).take(); conn != nil {
		if reply, err := c.overKept(ctx, server, conn, query); err == nil || ctx.Err() != nil {
			return reply, err
		}
	}
	conn, err := c.DialTCP(ctx, server.Addr)
	if err != nil {
		return nil, err
	}
	secure, err := c.handshake(ctx, server, conn)
	if err != nil {
		return nil, err
	}
	return c.overKept(ctx, server, &dns.Conn{Conn: secure}, query)
}

// overKept exchanges on conn, then keeps it for the next query or closes it.
func (c *Client) overKept(ctx context.Context, server Server, conn *dns.Conn, query *dns.Msg) (*dns.Msg, error) {
	reply, err := overStream(ctx, conn, query)
	if err != nil || !c.connections(server).idle.push(&idleConn{conn, time.Now()}, maxIdleConns) {
		_ = conn.Close()
	}
	return reply, err
}

func (c *Client) overHTTPS(ctx context.Context, server Server, query *dns.Msg) (*dns.Msg, error) {
	query.Id = 0 // RFC 8484 section 4.1
	packet, err := query.Pack()
	if err != nil {
		return nil, err
	}
	trace := &httptrace.ClientTrace{GotConn: func(httptrace.GotConnInfo) { passGate(ctx) }}
	req, err := http.NewRequestWithContext(httptrace.WithClientTrace(ctx, trace), http.MethodPost, server.String(), bytes.NewReader(packet))
	if err != nil {
		return nil, err
	}
	req.Header.Set("Content-Type", mediaType)
	return fetch(c.connections(server).web, req, query)
}

// fetch sends a request that carries query.
func fetch(web http.RoundTripper, req *http.Request, query *dns.Msg) (*dns.Msg, error) {
	req.Header.Set("Accept", mediaType)
	req.Header.Set("User-Agent", "activedns")
	resp, err := web.RoundTrip(req)
	if err != nil {
		return nil, err
	}
	defer resp.Body.Close()
	if resp.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("the server answered with HTTP status %d", resp.StatusCode)
	}
	body, err := io.ReadAll(io.LimitReader(resp.Body, dns.MaxMsgSize))
	if err != nil {
		return nil, err
	}
	return unpackReply(body, query)
}

// connections are those kept open to one server, over TLS or over HTTPS.
type connections struct {
	idle stack[idleConn]
	web  *http.Transport
}

type idleConn struct {
	*dns.Conn
	since time.Time
}

// take returns nil if no connection is idle, or all have been so for too long.
func (c *connections) take() *dns.Conn {
	for idle := c.idle.pop(); idle != nil; idle = c.idle.pop() {
		if time.Since(idle.since) < maxIdleTime {
			return idle.Conn
		}
		_ = idle.Close()
	}
	return nil
}

func (c *Client) connections(server Server) *connections {
	kept, ok := c.kept.Load(server)
	if !ok {
		kept, _ = c.kept.LoadOrStore(server, &connections{web: c.newTransport(server)})
	}
	return kept.(*connections)
}

func (c *Client) newTransport(server Server) *http.Transport {
	return &http.Transport{
		DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
			// The transport lets a dial outlive the request that began it.
			ctx, cancel := context.WithTimeout(ctx, maxWait)
			defer cancel()
			return c.DialTCP(ctx, server.Addr)
		},
		TLSClientConfig:     c.tlsConfig(server),
		TLSHandshakeTimeout: maxWait,
		ForceAttemptHTTP2:   true,
		HTTP2:               &http.HTTP2Config{SendPingTimeout: maxWait},
		MaxIdleConnsPerHost: maxIdleConns,
		IdleConnTimeout:     maxIdleTime,
	}
}
