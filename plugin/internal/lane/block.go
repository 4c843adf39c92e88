package lane

import (
	"context"
	"fmt"
	"maps"
	"net/netip"
	"runtime"
	"slices"
	"strings"

	"github.com/coredns/caddy"
	"github.com/coredns/caddy/caddyfile"
	"github.com/coredns/coredns/core/dnsserver"
	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/environ"
	"github.com/activedns/activedns/internal/replay"
	"github.com/activedns/activedns/plugin/internal/host"
)

// harmless lists the directives that the lane stands in for, that do nothing to
// the queries it takes, or whose own answers it never keeps.
var harmless = []string{
	"clients", "prometheus", "activedns", "recurse",
	"root", "metadata", "tls", "quic", "https", "https3", "timeouts", "multisocket", "reload", "bind", "debug",
	"ready", "health", "pprof", "nsid", "errors",
	"any", "chaos", "cache", "forward",
}

// listenerWide lists those that bear on the queries of other blocks too.
var listenerWide = []string{"view", "proxyproto", "tsig", "shed", "dynupdate"}

// Block is the lane's view of one server block. It is the first Part of the
// block's replies, and stands in for its guard.
type Block struct {
	admits func(netip.Addr) bool
	aside  string // why the lane stands aside; empty if it does not
	// between names a plugin that stands between us and the recursor, or in its place.
	between string
	keys    []string // the block's, each with its port

	// What the prometheus directive would label a query with.
	zones    func() []string
	measured string
}

type (
	instanceKey struct{}
	offKey      struct{}
)

// TurnOff keeps the lane out of the Corefile being set up.
func TurnOff(c *caddy.Controller) { c.Set(offKey{}, true) }

// Install gives the server block being set up a fast lane. admits is its guard,
// and may count the query against the client's rate.
func Install(c *caddy.Controller, admits func(netip.Addr) bool) *Block {
	inst, ok := c.Get(instanceKey{}).(*instance)
	if !ok {
		inst = &instance{now: environ.Current().Now}
		c.Set(instanceKey{}, inst)
		c.OnShutdown(inst.release)
	}
	b, config := &Block{admits: admits, keys: c.ServerBlockKeys}, dnsserver.GetConfig(c)
	inst.blocks = append(inst.blocks, b)
	c.OnStartup(func() error {
		blocks, err := host.ServerBlocks(c)
		b.aside = obstacle(c, blocks, err)
		if b.aside == "" {
			b.between = between(blocks[c.ServerBlockIndex])
		}
		b.findMetrics(config)
		return nil
	})
	if config.UDPDecorateWriterFunc == nil {
		// CoreDNS shows its server to nothing else.
		config.UDPDecorateWriterFunc = func(server *dnsserver.Server) dns.DecorateWriter {
			return inst.attach(server, max(config.NumSockets, 1))
		}
	}
	return b
}

func obstacle(c *caddy.Controller, blocks []caddyfile.ServerBlock, err error) string {
	switch {
	case runtime.GOOS != "linux":
		return "it needs Linux"
	case c.Get(offKey{}) != nil:
		return "the Corefile says fast_lane off"
	case err != nil:
		return err.Error()
	}
	for i, block := range blocks {
		for _, name := range slices.Sorted(maps.Keys(block.Tokens)) {
			if slices.Contains(listenerWide, name) || i == c.ServerBlockIndex && !slices.Contains(harmless, name) {
				return fmt.Sprintf("it cannot reproduce the effect of %s in the block %s", name, block.Keys[0])
			}
		}
	}
	return ""
}

// between lets a forward be that takes some zones and leaves the rest to recurse.
func between(block caddyfile.ServerBlock) string {
	passesOn := func(token caddyfile.Token) bool { return strings.HasPrefix(token.Text, "next") }
	switch {
	case block.Tokens["cache"] != nil:
		return "cache"
	case block.Tokens["recurse"] == nil || slices.ContainsFunc(block.Tokens["forward"], passesOn):
		return "forward"
	}
	return ""
}

// mayListenAt goes by the port alone. Sockets that no block has use for only pass
// their queries on.
func (b *Block) mayListenAt(addr string) bool {
	port := addr[strings.LastIndexByte(addr, ':'):]
	return slices.ContainsFunc(b.keys, func(key string) bool { return strings.HasSuffix(key, port) })
}

func (b *Block) findMetrics(config *dnsserver.Config) {
	handlers := config.Handlers()
	for i, h := range handlers {
		if metrics, ok := h.(interface{ ZoneNames() []string }); ok && h.Name() == "prometheus" && i+1 < len(handlers) {
			b.zones, b.measured = metrics.ZoneNames, handlers[i+1].Name()
		}
	}
}

// Open lets the rest of the chain offer its reply to a query, if that came from the lane.
// A plugin's own lookup may come by with the context of such a query.
func (b *Block) Open(ctx context.Context, query *dns.Msg) {
	if offer := replay.Open(ctx); offer != nil && b.aside == "" && offer.Query == query {
		offer.Join(b)
		offer.Indirect = b.between != ""
	}
}

// Warm implements replay.Part.
func (*Block) Warm() byte { return 0 }

// Holds implements replay.Part.
func (b *Block) Holds(hit *replay.Hit) bool { return b.admits(hit.Client) }

// Count implements replay.Part.
func (*Block) Count(*replay.Hit) {}
