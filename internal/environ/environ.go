// Package environ passes a clock and a network to the plugins. CoreDNS builds
// plugins from a global registry and hands them nothing but their Corefile
// lines, so a program that wants a simulated world leaves it here first.
package environ

import (
	"crypto/x509"
	"sync/atomic"
	"time"

	"github.com/activedns/activedns/internal/dnsclient"
	"github.com/activedns/activedns/internal/probe"
)

// Env is what the plugins take from outside the process.
type Env struct {
	Now    func() time.Time    // nil means the system's clock
	DNS    dnsclient.Exchanger // nil means real sockets
	Probes probe.Network       // nil means real sockets
}

var current atomic.Pointer[Env]

// Use makes env the environment of plugins that start before restore is called.
func Use(env Env) (restore func()) {
	previous := current.Swap(&env)
	return func() { current.Store(previous) }
}

// Current returns the environment in use. Its Now is never nil.
func Current() Env {
	var env Env
	if set := current.Load(); set != nil {
		env = *set
	}
	if env.Now == nil {
		env.Now = time.Now
	}
	return env
}

// Logger is the server's log.
type Logger interface {
	Infof(format string, args ...any)
	Warningf(format string, args ...any)
}

// Roots returns the system's authorities and those of some PEM text. With no text
// it returns nil, which means the system's.
func Roots(pem string) *x509.CertPool {
	if pem == "" {
		return nil
	}
	pool, err := x509.SystemCertPool()
	if err != nil {
		pool = x509.NewCertPool()
	}
	pool.AppendCertsFromPEM([]byte(pem))
	return pool
}
