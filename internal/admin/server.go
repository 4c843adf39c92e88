// Package admin is the HTTP API of a running server, its dashboard and its client.
package admin

import (
	"context"
	"net"
	"net/http"
	"net/netip"
	"sync"
	"time"

	"github.com/activedns/activedns/internal/campus"
	"github.com/activedns/activedns/internal/clock"
	"github.com/activedns/activedns/internal/conns"
	"github.com/activedns/activedns/internal/policy"
	"github.com/activedns/activedns/internal/querylog"
	"github.com/activedns/activedns/internal/service"
	"github.com/activedns/activedns/internal/top"
)

// DefaultAddr is where the API listens unless the Corefile says otherwise.
const DefaultAddr = "127.0.0.1:8053"

const (
	maxConnections = 128
	maxBody        = 4 << 10
	readTimeout    = 10 * time.Second
	writeTimeout   = time.Minute
	lastReplies    = 200 * time.Millisecond
	// tokenEvery is how often a token that could not be written is tried again.
	tokenEvery = 2 * time.Second
)

// Backend is the running server. Names are in lower case with no final dot.
type Backend interface {
	// Sites is empty while the server stops.
	Sites() []*Site
	// SyncCounts waits until the queries so far have been counted.
	SyncCounts()
	// ApplyOrders returns once the negative trust anchors that have been ordered hold.
	ApplyOrders()
	QueryLogs() []querylog.Source
	// Clients counts the queries in the logs. It is nil if there is none.
	Clients() top.Counts[string]
	FastLane() FastLane
	Zones() []campus.Status
	Policies() []policy.Report
	// Treatment takes the zero address for no client in particular.
	Treatment(ctx context.Context, name string, client netip.Addr) Treatment
	// Problems lists what is wrong outside the engine.
	Problems() []string
	Flush(name string, subtree bool) (int, error)
	Trace(ctx context.Context, name string, qtype uint16, asker Asker) (Passage, error)
}

// Config says where to listen, and where the token is kept.
type Config struct {
	Addr     string
	StateDir string
}

// Server is a listening API.
type Server struct {
	cfg      Config
	http     *http.Server
	listener net.Listener
	stop     context.CancelFunc
}

// Listen starts the API.
func Listen(cfg Config, backend Backend) (*Server, error) {
	listener, err := service.Listen(net.ListenConfig{}, cfg.Addr)
	if err != nil {
		return nil, err
	}
	access := newAccess(cfg, listener.Addr())
	ctx, stop := context.WithCancel(context.Background())
	go clock.Every(ctx, tokenEvery, func() { _, _ = access.token.get() })
	s := &Server{cfg: cfg, listener: listener, stop: stop, http: &http.Server{
		Handler:        routes(backend, access),
		ReadTimeout:    readTimeout,
		WriteTimeout:   writeTimeout,
		IdleTimeout:    readTimeout,
		MaxHeaderBytes: 16 << 10,
	}}
	bound(s.http)
	go func() { _ = s.http.Serve(listener) }() // it ends only by Close
	return s, nil
}

// bound closes the idlest connection to make room for a new one, which never waits.
func bound(server *http.Server) {
	var pool conns.Pool
	var open sync.Map
	server.ConnState = func(conn net.Conn, state http.ConnState) {
		if state == http.StateNew {
			c := conns.New(conn.RemoteAddr(), func() { _ = conn.Close() })
			open.Store(conn, c)
			pool.Add(c, maxConnections)
			return
		}
		stored, _ := open.Load(conn)
		switch c := stored.(*conns.Conn); state {
		case http.StateActive:
			c.Begin()
		case http.StateIdle:
			c.Done()
		default:
			pool.Remove(c)
			open.Delete(conn)
		}
	}
}

// Config returns what the server was started with.
func (s *Server) Config() Config { return s.cfg }

// Addr returns the address that it listens on.
func (s *Server) Addr() string { return s.listener.Addr().String() }

// StopAccepting leaves new requests to a process that shares the socket.
func (s *Server) StopAccepting() {
	s.http.SetKeepAlivesEnabled(false)
	_ = s.listener.Close()
}

// Close stops the API, once the replies that are ready have gone out.
func (s *Server) Close() {
	s.stop()
	ctx, cancel := context.WithTimeout(context.Background(), lastReplies)
	defer cancel()
	_, _ = s.http.Shutdown(ctx), s.http.Close()
}
