// Package server embeds CoreDNS, with the plugins that a resolver needs.
package server

import (
	"context"
	"errors"
	"fmt"
	"log"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/coredns/caddy"
	"github.com/coredns/coredns/core/dnsserver"
	"github.com/redis/go-redis/v9/logging"

	"github.com/activedns/activedns/internal/listen"
	"github.com/activedns/activedns/internal/service"
)

const (
	serverType = "dns"
	settleTime = 100 * time.Millisecond
	// endWait bounds the wait for a listener that began too late to be stopped.
	endWait = 2 * time.Second
)

// active is the server whose Corefile the reload plugin watches. CoreDNS keeps
// its state in globals, so a process runs one at a time.
var active atomic.Pointer[Server]

var prepare = sync.OnceValue(func() error {
	if err := dnsserver.SetDirectives(directives); err != nil {
		return err
	}
	caddy.Quiet, dnsserver.Quiet = true, true
	caddy.RegisterPlugin(dryRunDirective, caddy.Plugin{ServerType: serverType, Action: dryRun})
	caddy.SetDefaultCaddyfileLoader("activedns", caddy.LoaderFunc(func(string) (caddy.Input, error) {
		return active.Load().poll()
	}))
	logging.Disable() // the engine reports a failing Redis once, not at each try
	return dnsserver.Register()
})

// Server is a running CoreDNS.
type Server struct {
	source  Source
	mu      sync.Mutex // held through a reload or a stop
	started time.Time
	refused string // what was last wrong with the file
}

// Start runs a Corefile.
func Start(source Source) (*Server, error) {
	if err := prepare(); err != nil {
		return nil, err
	}
	corefile, err := source.load()
	if err != nil {
		return nil, err
	}
	for _, listener := range listeners(corefile) {
		if err := vacant(listener); err != nil {
			return nil, fmt.Errorf("%s: %w", corefile.Path(), err)
		}
	}
	s := &Server{source: source}
	active.Store(s)
	instance, err := caddy.Start(corefile)
	if err != nil {
		if instance != nil {
			instance.ShutdownCallbacks()
		}
		return nil, diagnose(corefile, err)
	}
	s.started = time.Now()
	return s, nil
}

// poll gives the reload plugin the Corefile, unless a reload is under way.
func (s *Server) poll() (caddy.Input, error) {
	if s == nil || !s.mu.TryLock() {
		return nil, errors.New("the server is reloading or stopping")
	}
	defer s.mu.Unlock()
	corefile, err := s.source.load()
	if err == nil && s.refused != "" {
		s.refused = ""
		service.LastReload.Ended(nil)
	} else if err != nil && s.refused != err.Error() {
		s.refused = err.Error()
		service.LastReload.Ended(err)
		log.Print("[ERROR] The Corefile is not reloaded, and the old configuration goes on serving: ", err)
	}
	return corefile, err
}

// instance waits for any restart that the reload plugin has begun.
func instance() *caddy.Instance {
	for range 600 {
		if len(caddy.Instances()) == 1 {
			break
		}
		time.Sleep(50 * time.Millisecond)
	}
	all := caddy.Instances()
	return all[len(all)-1]
}

// Reload runs the Corefile as it is now. If that fails, the old one goes on serving.
func (s *Server) Reload() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	defer service.Reloading()()
	err := s.reload()
	service.LastReload.Ended(err)
	return err
}

func (s *Server) reload() error {
	corefile, err := s.source.load()
	if err != nil {
		return err
	}
	// A restart takes the metrics and health listeners down first, so it is not
	// begun for a file that is known to fail.
	if !sound(corefile) {
		if err := validate(corefile); err != nil {
			return diagnose(corefile, err)
		}
	}
	s.settle()
	_, err = instance().Restart(corefile)
	s.started = time.Now()
	return err
}

// Upgrade hands over to a new process. Unless that fails, Stop must follow.
func (s *Server) Upgrade(ctx context.Context) service.Outcome {
	s.mu.Lock()
	defer s.mu.Unlock()
	instance()
	return service.Upgrade(ctx)
}

// Stop answers the queries in flight, and ends the server.
func (s *Server) Stop() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	active.CompareAndSwap(s, nil)
	s.settle()
	last := instance()
	// CoreDNS's own order would stop the plugins while queries still need them.
	// The lame-duck time of health comes first, as it should.
	err := errors.Join(call(last.OnFinalShutdown), last.Stop(), call(last.OnShutdown))
	ended := make(chan struct{})
	go func() {
		last.Wait()
		close(ended)
	}()
	select {
	case <-ended:
	case <-time.After(endWait):
	}
	return err
}

// settle gives the last start's listeners time to begin. CoreDNS does not say
// when they have, and never stops one that had not.
func (s *Server) settle() {
	time.Sleep(time.Until(s.started.Add(settleTime)))
}

func call(callbacks []func() error) (err error) {
	for _, callback := range callbacks {
		err = errors.Join(err, callback())
	}
	return err
}

// Addr returns an address at which this host reaches a plain DNS listener, if there is one.
func (s *Server) Addr() (netip.AddrPort, bool) {
	running := instance()
	running.StorageMu.RLock()
	addr, found := running.Storage[listen.AddrKey{}].(netip.AddrPort)
	running.StorageMu.RUnlock()
	// A Corefile with none of our directives has CoreDNS's listeners. One for QUIC has no TCP side.
	for _, listener := range running.Servers() {
		if udp, ok := listener.LocalAddr().(*net.UDPAddr); ok && listener.Addr() != nil {
			addr, found = udp.AddrPort(), true
		}
	}
	if addr.Addr().Unmap().IsUnspecified() {
		return netip.AddrPortFrom(netip.MustParseAddr("127.0.0.1"), addr.Port()), true
	}
	return netip.AddrPortFrom(addr.Addr().Unmap(), addr.Port()), found
}
