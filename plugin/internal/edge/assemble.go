package edge

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/coredns/caddy/caddyfile"
	"github.com/coredns/coredns/core/dnsserver"
	"github.com/coredns/coredns/plugin"
	"github.com/coredns/coredns/plugin/bufsize"
	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/pipeline"
	"github.com/activedns/activedns/plugin/internal/chain"
	"github.com/activedns/activedns/plugin/internal/stock"
)

// listenerWide lists the directives of a stock CoreDNS that change how packets are
// read or written.
var listenerWide = []string{"proxyproto", "tsig", "shed", "dynupdate"}

// assemble puts an edge in front of every block, guarded or not, since the lane of a
// listener serves them all.
func (inst *instance) assemble(blocks []caddyfile.ServerBlock) {
	inst.Distinctions, inst.cookies = stock.Distinguish(blocks), inst.makeCookies()
	inst.classes.Sets, inst.classes.ByAddress = inst.Sets, inst.ByAddress
	for i, written := range blocks {
		c := *inst.c
		c.ServerBlockIndex, c.ServerBlockKeyIndex = i, 0
		config, list := dnsserver.GetConfig(&c), inst.lists[i]
		inst.classes.Lists = append(inst.classes.Lists, list)
		if len(config.Plugin) > 0 || list != nil || inst.queryLogs[i] != nil {
			inst.build(newBlock(inst, i), config, written)
		}
		if list != nil && (written.Tokens["recurse"] != nil || written.Tokens["forward"] != nil) {
			inst.resolving = append(inst.resolving, i)
		}
		if list != nil && config.UDPDecorateWriterFunc == nil {
			// CoreDNS shows its server to nothing else.
			config.UDPDecorateWriterFunc = func(server *dnsserver.Server) dns.DecorateWriter {
				return inst.attach(server, max(config.NumSockets, 1))
			}
		}
		if i := slices.IndexFunc(listenerWide, func(name string) bool { return written.Tokens[name] != nil }); i >= 0 {
			inst.noLane = fmt.Sprintf("it cannot reproduce the effect of %s in the block %s", listenerWide[i], written.Keys[0])
		}
	}
	inst.readLinks()
	for _, group := range inst.classes.Groups() {
		presentGroup(group)
	}
}

// build makes a block's pipeline of its plugins, from the last to the first. CoreDNS
// is then given the plugins themselves, since they look each other up there.
func (inst *instance) build(b *block, config *dnsserver.Config, written caddyfile.ServerBlock) {
	inst.blocks, b.config, b.zones = append(inst.blocks, b), config, stock.Zones(written.Keys)
	var next plugin.Handler
	nextName := ""
	for i, construct := range slices.Backward(config.Plugin) {
		h := construct(next)
		config.Plugin[i] = func(plugin.Handler) plugin.Handler { return h }
		if limit, ok := h.(bufsize.Bufsize); ok {
			b.maxSize = min(uint16(limit.Size), cmp.Or(inst.udpSizes[b.index], pipeline.MaxUDPQuery))
		}
		if tap, ok := stock.Tap(h, config); ok {
			b.taps = append(b.taps, tap)
		} else if metrics := stock.NewPrometheus(h, nextName); metrics != nil {
			b.prometheus = metrics
		} else {
			stage := inst.stage(h, written)
			if h.Name() == "forward" || h.Name() == "recurse" {
				stage.Stage = b.designate(stage.Stage)
			}
			next = stage
		}
		nextName = h.Name()
	}
	b.pipeline = chain.Next(next)
	config.Plugin = slices.Insert(config.Plugin, 0, func(plugin.Handler) plugin.Handler { return b })
}

func (inst *instance) stage(h plugin.Handler, written caddyfile.ServerBlock) chain.Handler {
	if ours, ok := h.(chain.Handler); ok {
		return ours
	}
	stage, note := stock.Stage(h, written, inst.now)
	switch stage := stage.(type) {
	case stock.Poller:
		inst.pollers = append(inst.pollers, stage)
	case *stock.Cache:
		inst.caches = append(inst.caches, stage)
	}
	if note != "" {
		inst.Notes = append(inst.Notes, note)
	}
	return chain.Handler{Directive: h.Name(), Stage: stage}
}
