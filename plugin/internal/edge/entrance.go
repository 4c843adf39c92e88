package edge

import (
	"cmp"
	"context"
	"net"
	"net/netip"
	"slices"

	"github.com/coredns/coredns/core/dnsserver"
	"github.com/coredns/coredns/plugin/metadata"
	"github.com/coredns/coredns/request"
	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/pipeline"
	"github.com/activedns/activedns/plugin/internal/chain"
)

// Entrance is the server block that a client's query would reach.
type Entrance struct {
	Config   *dnsserver.Config
	Query    pipeline.Query
	Admitted bool
	block    *block
}

// Enter chooses as CoreDNS does: by the longest zone, and then the first view that
// holds. It takes no notice of listeners, and sends no query.
func Enter(ctx context.Context, name string, qtype uint16, client netip.Addr) (Entrance, bool) {
	var blocks []*block
	running.Lock()
	if len(running.instances) > 0 {
		blocks = slices.Clone(running.instances[0].blocks)
	}
	running.Unlock()
	blocks = slices.DeleteFunc(blocks, func(b *block) bool { return !b.zones.Contains(name) })
	slices.SortStableFunc(blocks, func(a, b *block) int { return cmp.Compare(len(b.zones.Matches(name)), len(a.zones.Matches(name))) })

	from := net.UDPAddrFromAddrPort(netip.AddrPortFrom(client, 0))
	q := pipeline.Query{Msg: new(dns.Msg).SetQuestion(name, qtype), Asked: name, Client: client, Conn: chain.Unconnected(from, from)}
	state := request.Request{W: q.Conn, Req: q.Msg}
	for _, b := range blocks {
		ctx := b.Metadata(metadata.ContextWithMetadata(ctx), state)
		if !slices.ContainsFunc(b.config.FilterFuncs, func(holds dnsserver.FilterFunc) bool { return !holds(ctx, &state) }) {
			member := b.classes.Of(client).Members[b.index]
			if member != nil {
				q.Group = member.Group
			}
			return Entrance{b.config, q, member != nil, b}, true
		}
	}
	return Entrance{}, false
}

// Ask sends the query down its pipeline. It is not counted or logged.
func (e Entrance) Ask(ctx context.Context, trace func(pipeline.Step)) (result pipeline.Result, cause string) {
	q := e.Query
	q.Msg, q.Trace = q.Msg.Copy().SetEdns0(pipeline.UDPSize, true), trace
	if !e.Admitted {
		return pipeline.Result{Reply: new(dns.Msg).SetRcode(q.Msg, dns.RcodeRefused), Why: pipeline.Refused}, errStranger.Error()
	}
	// Some plugins send a query of their own into the server that they find here.
	if server := e.block.server.Load(); server != nil {
		ctx = context.WithValue(context.WithValue(ctx, dnsserver.Key{}, server), dnsserver.LoopKey{}, 0)
	}
	ctx = e.block.Metadata(metadata.ContextWithMetadata(ctx), request.Request{W: q.Conn, Req: q.Msg})
	result, err := e.block.pipeline.Resolve(ctx, q)
	rcode, failure := chain.Failure(err)
	if result.Reply == nil && err != nil {
		result.Reply = new(dns.Msg).SetRcode(q.Msg, rcode)
	}
	result.Why = reasonOf(result.Why, result.Reply)
	return result, causeOf(result, failure)
}
