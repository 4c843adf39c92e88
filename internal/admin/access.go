package admin

import (
	"crypto/subtle"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"path/filepath"
	"strings"

	"github.com/activedns/activedns/internal/service"
)

// tokenPlace tells a client on the same host where to find the token.
type tokenPlace struct {
	Path string `json:"path"`
}

// access decides who may use the API.
type access struct {
	host  string // the name that the Corefile gives the listener
	local bool   // it listens on loopback
	token token
}

func newAccess(cfg Config, listener net.Addr) *access {
	a := &access{local: listener.(*net.TCPAddr).IP.IsLoopback()}
	a.host, _, _ = net.SplitHostPort(cfg.Addr)
	a.token.path = filepath.Join(cfg.StateDir, tokenFile)
	if path, err := filepath.Abs(a.token.path); err == nil {
		a.token.path = path
	}
	_, _ = a.token.get() // whoever needs it will hear why there is none
	return a
}

// guard refuses what no token makes good: a cross-site post, and on loopback,
// where a server has no other name, a foreign Host.
func (a *access) guard(next http.Handler) http.Handler {
	crossSite := http.NewCrossOriginProtection()
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if a.local && !a.ownHost(r) {
			fail(w, http.StatusForbidden, errors.New("the Host header names another server; use the address"))
		} else if err := crossSite.Check(r); err != nil {
			fail(w, http.StatusForbidden, err)
		} else {
			next.ServeHTTP(w, r)
		}
	})
}

func (a *access) hasToken(r *http.Request) bool {
	given := strings.TrimPrefix(r.Header.Get("Authorization"), "Bearer ")
	secret, err := a.token.get()
	return err == nil && subtle.ConstantTimeCompare([]byte(given), []byte(secret)) == 1
}

// reading needs the token only from another host.
func (a *access) reading(next http.HandlerFunc) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if fromLoopback(r) && a.ownHost(r) {
			next(w, r)
		} else {
			a.changing(next)(w, r)
		}
	}
}

// changing always needs the token.
func (a *access) changing(next http.HandlerFunc) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		switch {
		case a.hasToken(r) && r.Method != http.MethodGet && service.Released():
			fail(w, http.StatusServiceUnavailable, errors.New("the server is handing over to a new process; try again in a moment"))
		case a.hasToken(r):
			next(w, r)
		case !a.ownHost(r):
			fail(w, http.StatusForbidden, errors.New("the Host header names another server; use the address, or send the token"))
		case !fromLoopback(r):
			fail(w, http.StatusUnauthorized, fmt.Errorf("this needs the token, from the file %s in the server's state directory", tokenFile))
		default:
			fail(w, http.StatusUnauthorized, fmt.Errorf("this needs the token in %s", a.token.path))
		}
	}
}

func (a *access) place(w http.ResponseWriter, _ *http.Request) {
	if _, err := a.token.restore(); err != nil {
		fail(w, http.StatusNotFound, fmt.Errorf("this needs a token, and the server could not keep one: %w", err))
		return
	}
	send(w, http.StatusOK, tokenPlace{a.token.path})
}

// ownHost keeps out a web page whose own name has been pointed at this listener.
func (a *access) ownHost(r *http.Request) bool {
	host, _, err := net.SplitHostPort(r.Host)
	if err != nil {
		host = strings.Trim(r.Host, "[]")
	}
	_, notAddr := netip.ParseAddr(host)
	return notAddr == nil || strings.EqualFold(host, "localhost") || a.host != "" && strings.EqualFold(host, a.host)
}

// fromLoopback is false for what a proxy on this host says that it has passed on.
func fromLoopback(r *http.Request) bool {
	if r.Header.Get("Forwarded")+r.Header.Get("X-Forwarded-For")+r.Header.Get("X-Real-Ip") != "" {
		return false
	}
	from, err := netip.ParseAddrPort(r.RemoteAddr)
	return err == nil && from.Addr().IsLoopback()
}
