// Package probe sends every packet that measures or proves an address: pings,
// TCP handshakes and HEAD requests. A Network sends them, and a Prober decides
// which to send and how fast.
package probe

import (
	"context"
	"errors"
	"net/netip"
	"time"
)

// Network carries probes. Each call ends by its own timeout, or sooner with ctx.
type Network interface {
	// Ping sends count echo requests, interval apart, and returns the RTT of
	// each reply. Silence is an empty result, not an error.
	Ping(ctx context.Context, addr netip.Addr, count int, interval time.Duration) ([]time.Duration, error)
	// Connect times one TCP handshake.
	Connect(ctx context.Context, addr netip.AddrPort) (time.Duration, error)
	// Head sends "HEAD /" and follows no redirect.
	Head(ctx context.Context, req Request) (Reply, error)
}

// Request asks one address for the front page of one site.
type Request struct {
	Addr netip.AddrPort
	Name string // the site, without a final dot
	TLS  bool   // whether the address must show a valid certificate for Name
	// Key, with TLS, is the public key that it must have in place of that, as in
	// Reply. With AnyKey, all will do.
	Key string
	ECH string // an ECHConfigList that it must accept
}

// AnyKey is the Key of a Request that is to learn an address's key.
const AnyKey = "any"

// Reply is what an address said to a Request.
type Reply struct {
	Status    int
	Redirect  string        // the host that a redirect leads to, in lower case; empty if there is none
	ToHTTPS   bool          // whether it leads to an https URL
	Server    string        // the Server header
	Expires   time.Time     // when the certificate runs out; zero without TLS
	Key       string        // the SHA-256 of the certificate's public key, in hex
	Handshake time.Duration // how long the TCP handshake took
	Greeting  time.Duration // from then to the end of the TLS handshake; zero without TLS
	Wait      time.Duration // from then to the first byte of the reply
	Resent    bool          // whether a packet of ours was lost on the way
}

// A failed probe's error wraps one of these, or is the context's.
var (
	// ErrUnsent is no fault of the target: no route, permission or socket.
	ErrUnsent = errors.New("the probe could not be sent")

	ErrSilent    = errors.New("it does not answer")
	ErrRefused   = errors.New("it refuses connections")
	ErrWrongName = errors.New("its certificate is for another name")
	ErrUntrusted = errors.New("its certificate is not from a trusted authority")
	ErrExpired   = errors.New("its certificate is out of date")
	ErrOtherKey  = errors.New("it has another public key than the owner's address")
	ErrNoECH     = errors.New("it does not accept the site's ECH key")
	ErrNoReply   = errors.New("it accepts connections but does not serve the site")
)

// Absent reports whether a probe met nobody, which may be our fault or pass soon.
func Absent(err error) bool {
	return errors.Is(err, ErrSilent) || errors.Is(err, ErrRefused) || errors.Is(err, ErrUnsent)
}

// TimedOut reports whether a probe may only have run out of time.
func TimedOut(err error) bool { return errors.Is(err, ErrSilent) || errors.Is(err, ErrNoReply) }

// BadCertificate reports whether a request ended at a certificate that is not valid.
func BadCertificate(err error) bool {
	return errors.Is(err, ErrWrongName) || errors.Is(err, ErrUntrusted) || errors.Is(err, ErrExpired)
}
