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
			return Entrance{b.config, q, member != nil}, true
		}
	}
	return Entrance{}, false
}
