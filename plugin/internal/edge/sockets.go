package edge

import (
	"fmt"
	"maps"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"

	"github.com/coredns/caddy"
	"github.com/coredns/coredns/core/dnsserver"
	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/listen"
	"github.com/activedns/activedns/internal/server/advice"
	"github.com/activedns/activedns/internal/service"
	"github.com/activedns/activedns/internal/socket"
)

// place is what a later Corefile must have in common with a listener to take it over.
type place struct {
	network, addr string
	index         int // under multisocket
	listen.Settings
}

func (at place) addrPort() netip.AddrPort {
	addr, _ := net.ResolveUDPAddr("udp", at.addr) // CoreDNS has written it
	return netip.AddrPortFrom(addr.AddrPort().Addr().Unmap(), uint16(addr.Port))
}

// absentAddrs has a sentence for each address that is bound, and that the host lacks.
func absentAddrs(sockets map[place]owned) (absent []string) {
	for at := range sockets {
		if addr := at.addrPort().Addr(); addr.IsValid() && socket.Absent(addr) {
			absent = append(absent, advice.Absent(addr))
		}
	}
	slices.Sort(absent)
	return slices.Compact(absent)
}

// owned is a listener of ours, and the instance that it serves.
type owned struct {
	*listen.Listener
	owner *instance
}

// wanted is a listener that an instance needs.
type wanted struct {
	listen.Service
	server *dnsserver.Server
	keys   []key
}

var networks = map[listen.Scheme][]string{
	listen.DNS: {"tcp", "udp"}, listen.TLS: {"tcp"}, listen.HTTPS: {"tcp"}, listen.QUIC: {"udp"}, listen.HTTPS3: {"udp"},
}

// listen opens every socket that is new before it takes over any other, so that a
// failure leaves the old instance whole.
func (inst *instance) listen(servers []caddy.Server, byAddr map[string][]key) error {
	wants, seen := map[place]wanted{}, map[string]int{}
	var foreign []caddy.GracefulServer
	for _, made := range servers {
		server := router(made)
		if server == nil {
			foreign = append(foreign, made.(caddy.GracefulServer))
			continue
		}
		settings, offered := inst.describe(server, byAddr[server.Addr])
		if offered.TLS == nil && settings.Scheme == listen.QUIC {
			return fmt.Errorf(`%s needs a certificate: write "tls CERT KEY" in its block`, server.Addr)
		}
		_, addr, _ := strings.Cut(server.Addr, "://")
		for _, network := range networks[settings.Scheme] {
			at := place{network, addr, seen[server.Addr], settings}
			if network == "udp" && settings.Scheme == listen.DNS {
				at.Settings = listen.Settings{Scheme: listen.DNS}
			}
			wants[at] = wanted{offered, server, byAddr[server.Addr]}
		}
		seen[server.Addr]++
	}

	running.Lock()
	have := maps.Clone(running.sockets)
	running.Unlock()
	opened, err := open(wants, have)
	if err == nil {
		err = inst.serveForeign(foreign)
	}
	if err != nil {
		closeAll(opened)
		return fmt.Errorf("Listen: %w", err) //nolint:staticcheck // as CoreDNS says it
	}
	for _, absent := range absentAddrs(opened) {
		log.Warning(absent)
	}
	inst.designated.Store(new(designations(wants)))
	maps.Copy(have, opened)
	for at, want := range wants {
		inst.serve(at, want, have[at].Listener)
	}
	return nil
}

func open(wants map[place]wanted, have map[place]owned) (map[place]owned, error) {
	opened := map[place]owned{}
	for at := range wants {
		switch _, kept := have[at]; {
		case kept:
		case at.network == "tcp":
			ln, err := service.Listen(socket.Shared, at.addr)
			if err != nil {
				return opened, err
			}
			opened[at] = owned{Listener: listen.Streams(ln, at.Settings)}
		default:
			conn, err := service.ListenPacket(at.addr)
			if err != nil {
				return opened, err
			}
			opened[at] = owned{Listener: listen.Packets(conn, at.Settings)}
		}
	}
	return opened, nil
}

func (inst *instance) serve(at place, want wanted, l *listen.Listener) {
	if at.network == "udp" && at.Scheme == listen.DNS {
		inst.c.Set(listen.AddrKey{}, l.Addr().(*net.UDPAddr).AddrPort())
		want.Handler = inst.beside(want)
	} else if inst.noLane == "" {
		want.Lane = inst.newLane(want.server).ForStreams()
	}
	l.Serve(&want.Service)
	for _, b := range inst.blocks {
		if slices.ContainsFunc(want.keys, func(k key) bool { return k.block == b.index }) {
			b.server.Store(want.server)
		}
	}
	running.Lock()
	defer running.Unlock()
	running.sockets[at] = owned{l, inst}
}

// beside opens the lane where CoreDNS would have, and returns the handler for the
// queries that miss its sockets.
func (inst *instance) beside(want wanted) dns.Handler {
	for _, k := range want.keys {
		if k.UDPDecorateWriterFunc == nil {
			continue
		}
		if strayed := k.UDPDecorateWriterFunc(want.server); strayed != nil {
			return dns.HandlerFunc(func(w dns.ResponseWriter, r *dns.Msg) {
				strayed(w)
				want.Handler.ServeDNS(w, r)
			})
		}
		break
	}
	return want.Handler
}

// serveForeign runs the servers of other kinds, such as gRPC, as CoreDNS would.
func (inst *instance) serveForeign(servers []caddy.GracefulServer) error {
	var listeners []net.Listener
	for _, server := range servers {
		ln, err := server.Listen()
		if err != nil {
			for _, ln := range listeners {
				_ = ln.Close()
			}
			return err
		}
		listeners = append(listeners, ln)
	}
	inst.foreign = servers
	for i, server := range servers {
		go func() { _ = server.Serve(listeners[i]) }() // it ends when it is stopped
	}
	return nil
}

// closeSockets closes the listeners that no later instance has taken over.
func (inst *instance) closeSockets() {
	left := map[place]owned{}
	running.Lock()
	for at, l := range running.sockets {
		if l.owner == inst {
			left[at] = l
			delete(running.sockets, at)
		}
	}
	running.Unlock()
	closeAll(left)
	for _, server := range inst.foreign {
		_ = server.Stop() // there is nothing more to be done with it
	}
}

func closeAll(listeners map[place]owned) {
	var closing sync.WaitGroup
	for _, l := range listeners {
		closing.Go(l.Close)
	}
	closing.Wait()
}
