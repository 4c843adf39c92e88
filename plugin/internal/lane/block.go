package lane

import (
	"context"
	"fmt"
	"maps"
	"net/netip"
	"runtime"
	"slices"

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
	cached bool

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
	b, config := &Block{admits: admits}, dnsserver.GetConfig(c)
	inst.blocks = append(inst.blocks, b)
	c.OnStartup(func() error {
		blocks, err := host.ServerBlocks(c)
		b.aside = obstacle(c, blocks, err)
		b.cached = config.Handler("cache") != nil
		b.findMetrics(config)
		return nil
	})
	if config.UDPDecorateWriterFunc == nil {
		// CoreDNS shows its server to nothing else.
		config.UDPDecorateWriterFunc = func(server *dnsserver.Server) dns.DecorateWriter {
			return inst.attach(server, b, max(config.NumSockets, 1))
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

func (b *Block) findMetrics(config *dnsserver.Config) {
	handlers := config.Handlers()
	for i, h := range handlers {
		if metrics, ok := h.(interface{ ZoneNames() []string }); ok && h.Name() == "prometheus" && i+1 < len(handlers) {
			b.zones, b.measured = metrics.ZoneNames, handlers[i+1].Name()
		}
	}
}

// Open lets the rest of the chain offer its reply to a query, if that came from the lane.
func (b *Block) Open(ctx context.Context) {
	if offer := replay.Open(ctx); offer != nil && b.aside == "" {
		offer.Join(b)
		offer.Cached = b.cached
	}
}

// Warm implements replay.Part.
func (*Block) Warm() byte { return 0 }

// Holds implements replay.Part.
func (b *Block) Holds(hit *replay.Hit) bool { return b.admits(hit.Client) }

// Count implements replay.Part.
func (*Block) Count(*replay.Hit) {}
