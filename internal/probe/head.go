package probe

import (
	"bufio"
	"context"
	"crypto/tls"
	"crypto/x509"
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

	reply := Reply{Handshake: took}
	var conn net.Conn = tcp
	if req.TLS {
		secure := tls.Client(tcp, &tls.Config{
			ServerName: req.Name, RootCAs: s.Roots, MinVersion: tls.VersionTLS12, NextProtos: []string{"http/1.1"},
		})
		if err := secure.HandshakeContext(ctx); err != nil {
			return Reply{}, headError(ctx, err)
		}
		conn, reply.Expires = secure, secure.ConnectionState().PeerCertificates[0].NotAfter
	}
	if err := s.askHead(conn, req.Name, &reply); err != nil {
		return Reply{}, headError(ctx, err)
	}
	return reply, nil
}

func (s *Sockets) askHead(conn net.Conn, name string, reply *Reply) error {
	agent := "activedns (checks that this address serves the site"
	if s.Contact != "" {
		agent += "; +" + s.Contact
	}
	request := &http.Request{
		Method: http.MethodHead,
		URL:    &url.URL{Host: name, Path: "/"},
		Header: http.Header{"User-Agent": {agent + ")"}, "Accept": {"*/*"}},
		Close:  true,
	}
	if err := request.Write(conn); err != nil {
		return err
	}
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
		reply.Status, reply.Server = response.StatusCode, printable(response.Header.Get("Server"))
		if response.StatusCode/100 == 3 {
			reply.Redirect = redirectHost(response)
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
