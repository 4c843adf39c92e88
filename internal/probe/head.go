package probe

import (
	"bufio"
	"context"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"encoding/hex"
	"errors"
	"io"
	"net"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/activedns/activedns/internal/dnsname"
)

const (
	headTimeout = 5 * time.Second // after the connection is made
	maxHeaders  = 64 << 10        // bytes read from a stranger
	maxField    = 255             // bytes kept of one header
	maxInterim  = 5               // 1xx replies skipped before the real one
)

// Head implements Network.
func (s *Sockets) Head(ctx context.Context, req Request) (Reply, error) {
	tcp, took, err := s.dial(ctx, req.Addr)
	if err != nil {
		return Reply{}, err
	}
	defer tcp.Close()
	_ = tcp.SetDeadline(time.Now().Add(headTimeout))
	defer context.AfterFunc(ctx, func() { _ = tcp.Close() })()

	reply, connected := Reply{Handshake: took}, time.Now()
	var conn net.Conn = tcp
	if req.TLS {
		secure := tls.Client(tcp, s.tlsConfig(req))
		if err := secure.HandshakeContext(ctx); err != nil {
			return Reply{}, headError(ctx, err)
		}
		leaf := secure.ConnectionState().PeerCertificates[0]
		conn, reply.Greeting, reply.Key, reply.Expires = secure, time.Since(connected), keyOf(leaf), leaf.NotAfter
	}
	request := &http.Request{Method: http.MethodHead, URL: &url.URL{Host: req.Name, Path: "/"}, Header: s.header(), Close: true}
	if err := request.Write(conn); err != nil {
		return Reply{}, headError(ctx, err)
	}
	ackAtOnce(tcp)
	if err := readHead(conn, request, connected, &reply); err != nil {
		return Reply{}, headError(ctx, err)
	}
	_, reply.Resent = fromKernel(tcp)
	return reply, nil
}

func (s *Sockets) tlsConfig(req Request) *tls.Config {
	config := &tls.Config{ServerName: req.Name, RootCAs: s.Roots, MinVersion: tls.VersionTLS12, NextProtos: []string{"http/1.1"}}
	if req.Key != "" {
		// The handshake still shows that the server holds the private half.
		config.InsecureSkipVerify = true
		config.VerifyConnection = func(state tls.ConnectionState) error {
			if req.Key != AnyKey && req.Key != keyOf(state.PeerCertificates[0]) {
				return ErrOtherKey
			}
			return nil
		}
	}
	if req.ECH != "" {
		config.MinVersion, config.EncryptedClientHelloConfigList = tls.VersionTLS13, []byte(req.ECH)
		config.EncryptedClientHelloRejectionVerify = func(tls.ConnectionState) error { return ErrNoECH }
	}
	return config
}

func keyOf(cert *x509.Certificate) string {
	sum := sha256.Sum256(cert.RawSubjectPublicKeyInfo)
	return hex.EncodeToString(sum[:])
}

// header keeps the contact out of User-Agent: some firewalls hold a request that
// has a URL there. From takes only a mailbox (RFC 9110 section 10.1.2).
func (s *Sockets) header() http.Header {
	header := http.Header{"User-Agent": {"activedns (checks that this address serves the site)"}, "Accept": {"*/*"}}
	if mailbox, ok := strings.CutPrefix(s.Contact, "mailto:"); ok {
		header.Set("From", mailbox)
	} else if s.Contact != "" {
		header.Set("X-Contact", s.Contact)
	}
	return header
}

func readHead(conn net.Conn, request *http.Request, connected time.Time, reply *Reply) error {
	from := bufio.NewReader(io.LimitReader(conn, maxHeaders))
	for range maxInterim {
		response, err := http.ReadResponse(from, request)
		if err != nil {
			return err
		}
		_ = response.Body.Close()
		if response.StatusCode < http.StatusOK {
			continue
		}
		reply.Wait = time.Since(connected) // an early hint is not yet the page
		reply.Status, reply.Server = response.StatusCode, printable(response.Header.Get("Server"))
		if response.StatusCode/100 == 3 {
			reply.Redirect = redirectHost(response)
			reply.ToHTTPS = strings.HasPrefix(strings.ToLower(response.Header.Get("Location")), "https:")
		}
		return nil
	}
	return ErrNoReply
}

func redirectHost(response *http.Response) string {
	location, err := response.Location()
	switch {
	case errors.Is(err, http.ErrNoLocation):
		return ""
	case err != nil:
		return printable(response.Header.Get("Location"))
	}
	return printable(dnsname.Plain(location.Hostname()))
}

// printable keeps a stranger's text short, and fit for a log or a terminal.
func printable(text string) string {
	return strings.Map(func(r rune) rune {
		if r < ' ' || r > '~' {
			return '?'
		}
		return r
	}, text[:min(len(text), maxField)])
}

func headError(ctx context.Context, err error) error {
	if ctx.Err() != nil {
		return ctx.Err()
	}
	if errors.Is(err, ErrOtherKey) {
		return ErrOtherKey
	}
	if errors.Is(err, ErrNoECH) {
		return ErrNoECH
	}
	if _, ok := errors.AsType[x509.HostnameError](err); ok {
		return ErrWrongName
	}
	if invalid, ok := errors.AsType[x509.CertificateInvalidError](err); ok && invalid.Reason == x509.Expired {
		return ErrExpired
	}
	if _, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
		return ErrUntrusted
	}
	return ErrNoReply
}
