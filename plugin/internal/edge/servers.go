package edge

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/coredns/caddy"
	"github.com/coredns/caddy/caddyfile"
	"github.com/coredns/coredns/core/dnsserver"
	"github.com/coredns/coredns/plugin"
	"github.com/coredns/coredns/plugin/metrics/vars"
	"github.com/coredns/coredns/plugin/pkg/parse"
	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/listen"
	"github.com/activedns/activedns/internal/pipeline"
)

// key is one of a server block's.
type key struct {
	*dnsserver.Config
	block int
	// first is the block's first key, the only one that directives set up.
	first *dnsserver.Config
}

// takeServers makes CoreDNS's servers, which route a query to its block, and then leaves
// CoreDNS no address to listen on. Our listeners feed those servers in place of its own.
func (inst *instance) takeServers(starting *caddy.Instance, blocks []caddyfile.ServerBlock) error {
	servers, err := inst.c.Context().MakeServers()
	if err != nil {
		return err
	}
	keys, byAddr := inst.keys(blocks), map[string][]key{}
	hosts := make([][]string, len(keys))
	for i, k := range keys {
		for _, host := range k.ListenHosts {
			addr, _ := net.ResolveTCPAddr("tcp", net.JoinHostPort(host, k.Port)) // as MakeServers has
			name := k.Transport + "://" + addr.String()
			byAddr[name], inst.proxiesAt[name] = append(byAddr[name], k), append(inst.proxiesAt[name], inst.proxies[k.block]...)
		}
		// CoreDNS will make its servers once more, and add the views again.
		hosts[i], k.ListenHosts, k.ViewName, k.FilterFuncs = k.ListenHosts, nil, "", nil
	}
	starting.OnStartup = slices.Insert(starting.OnStartup, 0, func() error {
		for i, k := range keys {
			k.ListenHosts = hosts[i] // for the labels of prometheus
		}
		return nil
	})
	// Nothing can fail after this, and every stage has started.
	starting.OnStartup = append(starting.OnStartup, func() error { return inst.listen(servers, byAddr) })
	return nil
}

func (inst *instance) keys(blocks []caddyfile.ServerBlock) (keys []key) {
	c := *inst.c
	for i, block := range blocks {
		c.ServerBlockIndex, c.ServerBlockKeyIndex = i, 0
		first := dnsserver.GetConfig(&c)
		for _, written := range block.Keys {
			_, rest := parse.Transport(written)
			zones, _, _ := plugin.SplitHostPort(rest) // a network may be several reverse zones
			for range zones {
				keys = append(keys, key{dnsserver.GetConfig(&c), i, first})
				c.ServerBlockKeyIndex++
			}
		}
	}
	return keys
}

// router returns the part of a server that picks the block, or nil if we have no
// listener of its kind.
func router(server caddy.Server) *dnsserver.Server {
	switch s := server.(type) {
	case *dnsserver.Server:
		return s
	case *dnsserver.ServerTLS:
		return s.Server
	case *dnsserver.ServerHTTPS:
		return s.Server
	case *dnsserver.ServerQUIC:
		return s.Server
	case *dnsserver.ServerHTTPS3:
		return s.Server
	}
	return nil
}

// describe returns what a listener is to do for a server. Of the blocks that share it,
// the first to give an option counts.
func (inst *instance) describe(server *dnsserver.Server, keys []key) (listen.Settings, listen.Service) {
	scheme, _, _ := strings.Cut(server.Addr, "://")
	settings := listen.Settings{Scheme: listen.Scheme(scheme), Read: server.ReadTimeout, Write: server.WriteTimeout}
	service := listen.Service{
		Handler: inst.handler(server), MaxSize: pipeline.UDPSize, Cookies: inst.cookies, TLS: keys[0].TLSConfig,
		Proxies: inst.proxiesAt[server.Addr], Warn: func(text string) { log.Warning(text) },
		Admits: func(addr netip.Addr) bool {
			class := inst.classes.Of(addr)
			return slices.ContainsFunc(keys, func(k key) bool { return class.Members[k.block] != nil })
		},
	}
	var connections, streams, busy *int
	for _, k := range keys {
		switch settings.Scheme {
		case listen.HTTPS:
			connections, streams = cmp.Or(connections, k.first.MaxHTTPSConnections), cmp.Or(streams, k.first.MaxHTTPSStreams)
			service.Replied = func(status int) { vars.HTTPSResponsesCount.WithLabelValues(server.Addr, strconv.Itoa(status)).Inc() }
		case listen.HTTPS3:
			connections, streams = cmp.Or(connections, k.first.MaxHTTPS3Connections), cmp.Or(streams, k.first.MaxHTTPS3Streams)
			service.Replied = func(status int) { vars.HTTPS3ResponsesCount.WithLabelValues(server.Addr, strconv.Itoa(status)).Inc() }
		case listen.QUIC:
			connections, streams = cmp.Or(connections, k.first.MaxQUICConnections), cmp.Or(streams, k.first.MaxQUICStreams)
			busy = cmp.Or(busy, k.first.MaxQUICWorkerPoolSize)
			service.Replied = func(code int) { vars.QUICResponsesCount.WithLabelValues(server.Addr, fmt.Sprintf("%#x", code)).Inc() }
		case listen.DNS:
			service.TLS = nil
		}
	}
	if settings.Scheme != listen.DNS && !slices.ContainsFunc(keys, func(k key) bool { return k.IdleTimeout != 0 }) {
		server.IdleTimeout = listen.EncryptedIdle
	}
	settings.Idle, settings.MaxQueries = server.IdleTimeout, max(server.MaxTCPQueries, 0)
	settings.MaxStreams, settings.MaxBusy = *cmp.Or(streams, new(listen.DefaultMaxStreams)), *cmp.Or(busy, new(0))
	service.MaxConnections = cmp.Or(*cmp.Or(connections, new(listen.DefaultMaxConnections)), math.MaxInt)
	return settings, service
}

// handler gives queries to a server, with the context that CoreDNS would make for each.
func (inst *instance) handler(server *dnsserver.Server) dns.Handler {
	ctx := context.WithValue(context.WithValue(context.Background(), dnsserver.Key{}, server), dnsserver.LoopKey{}, 0)
	return dns.HandlerFunc(func(w dns.ResponseWriter, r *dns.Msg) {
		inst.busy.Add(1)
		defer inst.busy.Add(-1)
		server.ServeDNS(ctx, w, r)
	})
}
