// Package listentest is a client for tests, which sends any bytes over any transport.
package listentest

import (
	"bytes"
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/binary"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"sync"
	"time"

	"github.com/miekg/dns"
	"github.com/quic-go/quic-go"
	"github.com/quic-go/quic-go/http3"
)

// Ways lists the transports.
var Ways = []string{"udp", "tcp", "tls", "http1", "http2", "quic", "http3"}

// PEM returns a certificate and its key in one file, which clients of this package trust.
var PEM = sync.OnceValue(func() []byte {
	key, _ := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	template := &x509.Certificate{DNSNames: []string{"dns.test"}, NotAfter: time.Now().Add(24 * time.Hour)}
	cert, _ := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	der, _ := x509.MarshalPKCS8PrivateKey(key)
	return append(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: cert}), pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der})...)
})

// TLS returns a client's configuration.
func TLS(protocols ...string) *tls.Config {
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM(PEM())
	return &tls.Config{RootCAs: roots, ServerName: "dns.test", NextProtos: protocols}
}

// Client is one connection. It never opens another.
type Client struct {
	// Timeout bounds each exchange.
	Timeout time.Duration
	Conn    net.Conn   // for UDP, TCP and TLS
	QUIC    *quic.Conn // for DoQ and HTTP/3
	HTTP    http.RoundTripper

	socket io.Closer
}

const patience = 30 * time.Second

// Dial connects from an IP address.
func Dial(way, from, to string) (*Client, error) {
	c, ip := &Client{Timeout: patience}, net.ParseIP(from)
	if way == "quic" || way == "http3" {
		conn, err := net.ListenUDP("udp", &net.UDPAddr{IP: ip})
		if err != nil {
			return nil, err
		}
		c.socket = conn
		return c.connected(c.DialQUIC(&quic.Transport{Conn: conn}, way, to))
	}
	network, dialer := "tcp", net.Dialer{LocalAddr: &net.TCPAddr{IP: ip}, Timeout: patience}
	if way == "udp" {
		network, dialer.LocalAddr = way, &net.UDPAddr{IP: ip}
	}
	conn, err := dialer.Dial(network, to)
	if err != nil {
		return nil, err
	}
	c.Conn, c.socket = conn, conn
	if way == network {
		return c, nil
	}
	secure := tls.Client(conn, TLS(map[string]string{"tls": "dot", "http1": "http/1.1", "http2": "h2"}[way]))
	c.Conn = secure
	err = secure.Handshake()
	if err == nil && way != "tls" {
		transport := &http.Transport{ForceAttemptHTTP2: true, DialTLSContext: func(context.Context, string, string) (net.Conn, error) { return secure, nil }}
		c.HTTP, err = transport.NewClientConn(context.Background(), "https", to)
	}
	return c.connected(err)
}

// DialQUIC connects through a socket that may be shared.
func (c *Client) DialQUIC(through *quic.Transport, way, to string) error {
	addr, err := net.ResolveUDPAddr("udp", to)
	if err != nil {
		return err
	}
	config := &quic.Config{MaxIdleTimeout: time.Hour, HandshakeIdleTimeout: patience}
	c.QUIC, err = through.Dial(context.Background(), addr, TLS(map[string]string{"quic": "doq", "http3": "h3"}[way]), config)
	if err == nil && way == "http3" {
		c.HTTP = new(http3.Transport).NewClientConn(c.QUIC)
	}
	return err
}

func (c *Client) connected(err error) (*Client, error) {
	if err != nil {
		c.Close()
		return nil, err
	}
	return c, nil
}

// Close ends the connection.
func (c *Client) Close() {
	if c.QUIC != nil {
		_ = c.QUIC.CloseWithError(0, "")
	}
	if c.socket != nil {
		_ = c.socket.Close()
	}
}

// Frame puts its length before a packet.
func Frame(packet []byte) []byte {
	return append(binary.BigEndian.AppendUint16(nil, uint16(len(packet))), packet...)
}

// Exchange returns the next reply. A packet for DoQ must have the ID zero.
func (c *Client) Exchange(packet []byte) ([]byte, error) {
	ctx, cancel := context.WithTimeout(context.Background(), c.Timeout)
	defer cancel()
	switch {
	case c.HTTP != nil:
		request, _ := http.NewRequestWithContext(ctx, http.MethodPost, "https://dns.test/dns-query", bytes.NewReader(packet))
		response, err := c.HTTP.RoundTrip(request)
		if err != nil {
			return nil, err
		}
		defer response.Body.Close()
		body, err := io.ReadAll(response.Body)
		if response.StatusCode != http.StatusOK {
			return nil, errors.New(response.Status)
		}
		return body, err
	case c.QUIC != nil:
		stream, err := c.QUIC.OpenStreamSync(ctx)
		if err != nil {
			return nil, err
		}
		_ = stream.SetDeadline(time.Now().Add(c.Timeout))
		_, _ = stream.Write(Frame(packet))
		_ = stream.Close()
		reply, err := io.ReadAll(stream)
		if err != nil || len(reply) < 2 {
			return nil, fmt.Errorf("%d bytes came: %w", len(reply), err)
		}
		return reply[2:], nil
	}
	_ = c.Conn.SetDeadline(time.Now().Add(c.Timeout))
	if _, udp := c.Conn.(*net.UDPConn); !udp {
		packet = Frame(packet)
	}
	if _, err := c.Conn.Write(packet); err != nil {
		return nil, err
	}
	return c.Read()
}

// Read returns the next reply over UDP, TCP or TLS.
func (c *Client) Read() ([]byte, error) {
	_ = c.Conn.SetReadDeadline(time.Now().Add(c.Timeout))
	return (&dns.Conn{Conn: c.Conn, UDPSize: 8192}).ReadMsgHeader(nil)
}

// Query returns a packet with the ID zero.
func Query(name string, qtype uint16, changes ...func(*dns.Msg)) []byte {
	query := new(dns.Msg).SetQuestion(name, qtype)
	query.Id = 0
	for _, change := range changes {
		change(query)
	}
	packet, _ := query.Pack()
	return packet
}

// Ask exchanges a packet, and unpacks the reply.
func (c *Client) Ask(packet []byte) (*dns.Msg, error) {
	wire, err := c.Exchange(packet)
	if err != nil {
		return nil, err
	}
	reply := new(dns.Msg)
	return reply, reply.Unpack(wire)
}
