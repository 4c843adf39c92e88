package dnsclient

import (
	"context"
	"crypto/tls"
	"encoding/base64"
	"errors"
	"net"
	"net/http"
	"strings"

	"github.com/miekg/dns"
)

// maxHeaders is far more than the headers of a DNS reply need.
const maxHeaders = 64 << 10

// webSession takes over conn, whose handshake is done. It asks with GET, which
// fits a query in one frame.
func webSession(ctx context.Context, server Server, conn *tls.Conn) (*session, error) {
	transport := &http.Transport{
		DialTLSContext:         func(context.Context, string, string) (net.Conn, error) { return conn, nil },
		ForceAttemptHTTP2:      true,
		DisableCompression:     true,
		MaxResponseHeaderBytes: maxHeaders,
	}
	client, err := transport.NewClientConn(ctx, "https", server.Addr.String())
	if err != nil {
		_ = conn.Close()
		return nil, err
	}
	state, version := conn.ConnectionState(), "HTTP/1.1"
	if state.NegotiatedProtocol == "h2" {
		version = "HTTP/2"
	}
	prefix := server.String() + "?dns="
	if strings.Contains(server.Path, "?") {
		prefix = server.String() + "&dns="
	}
	return &session{tls.VersionName(state.Version) + ", " + version, func(ctx context.Context, query *dns.Msg) (*dns.Msg, error) {
		query.Id = 0 // RFC 8484 section 4.1
		packet, err := query.Pack()
		if err != nil {
			return nil, err
		}
		req, err := http.NewRequestWithContext(ctx, http.MethodGet, prefix+base64.RawURLEncoding.EncodeToString(packet), nil)
		if err != nil {
			return nil, err
		}
		return fetch(webConn{client}, req, query)
	}, client.Close}, nil
}

// webConn tells the end of a connection from the failure of one request.
type webConn struct{ *http.ClientConn }

func (c webConn) RoundTrip(req *http.Request) (*http.Response, error) {
	resp, err := c.ClientConn.RoundTrip(req)
	// After GOAWAY a connection is still open, but has no room for a request.
	if err != nil && (c.Err() != nil || c.Available() == 0 || errors.As(err, new(*net.OpError))) {
		return nil, closed(err)
	}
	return resp, err
}
