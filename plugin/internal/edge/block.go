package edge

import (
	"cmp"
	"context"
	"errors"
	"net/netip"
	"slices"
	"sync/atomic"
	"time"

	"github.com/coredns/coredns/core/dnsserver"
	"github.com/coredns/coredns/plugin"
	"github.com/coredns/coredns/plugin/metadata"
	clog "github.com/coredns/coredns/plugin/pkg/log"
	"github.com/coredns/coredns/request"
	"github.com/miekg/dns"
	"golang.org/x/time/rate"

	"github.com/activedns/activedns/internal/groups"
	"github.com/activedns/activedns/internal/observe"
	"github.com/activedns/activedns/internal/pipeline"
	"github.com/activedns/activedns/internal/querylog"
	"github.com/activedns/activedns/plugin/internal/chain"
	"github.com/activedns/activedns/plugin/internal/stock"
)

const (
	// Directive is the name under which the edge stands in CoreDNS's chain.
	Directive = "clients"

	logEvery = 10 * time.Second // a flood of strangers must not fill the disk
)

var log = clog.NewWithPlugin(Directive)

// These are the causes that the query log gives.
var (
	errStranger = errors.New("it is not among the clients")
	errTooFast  = errors.New("it asks faster than its rate_limit")
	errEnvelope = errors.New("its OPT record is malformed, or lacks our cookie")
	errOverload = errors.New("too many queries are in progress")
)

// block is the edge of one server block, on all of its listeners.
type block struct {
	*instance
	index    int
	config   *dnsserver.Config
	zones    plugin.Zones
	pipeline pipeline.Stage
	server   atomic.Pointer[dnsserver.Server] // one of those that it is reached by
	maxSize  uint16                           // of a reply over UDP

	prometheus *stock.Prometheus // nil if it has no such directive
	taps       []observe.Tap     // its log and dnstap
	queryLog   *querylog.Log     // nil if it has none

	load                 load
	refusalLog, limitLog *rate.Limiter
}

func newBlock(inst *instance, index int) *block {
	return &block{
		instance: inst, index: index, maxSize: cmp.Or(inst.udpSizes[index], pipeline.UDPSize), queryLog: inst.queryLogs[index],
		refusalLog: rate.NewLimiter(rate.Every(logEvery), 1), limitLog: rate.NewLimiter(rate.Every(logEvery), 1),
	}
}

func (*block) Name() string { return Directive }

// Metadata lets a view or a log read the client's group.
func (b *block) Metadata(ctx context.Context, state request.Request) context.Context {
	if member := b.classes.Of(chain.Remote(state.W).Addr()).Members[b.index]; member != nil {
		metadata.SetValueFunc(ctx, stock.GroupLabel, func() string { return member.Group })
	}
	return ctx
}

func (b *block) ServeDNS(ctx context.Context, w dns.ResponseWriter, r *dns.Msg) (int, error) {
	if outer, ok := chain.Outer(ctx); ok {
		return b.serveForPlugin(ctx, w, r, outer)
	}
	x := b.open(ctx, w, r)
	if x.notified() {
		return dns.RcodeSuccess, nil
	}
	client := x.record.Client.Addr()
	class := b.classes.Of(client)
	member := class.Members[b.index]
	if member != nil {
		x.query.Group = member.Group
	}
	if member == nil || !member.Allow(client, b.now()) {
		return dns.RcodeSuccess, b.turnAway(x, member)
	}
	own, room := b.load.enter(client)
	defer b.load.leave(own)
	if !room {
		return dns.RcodeSuccess, x.shed()
	}

	x.envelope.Recursion = slices.ContainsFunc(b.resolving, func(i int) bool { return class.Members[i] != nil })
	if x.envelope.Fault != dns.RcodeSuccess {
		return dns.RcodeSuccess, x.finish(pipeline.Result{Reply: x.failure(x.envelope.Fault)}, errEnvelope, class)
	}
	result, err := b.pipeline.Resolve(ctx, x.query)
	rcode, cause := chain.Failure(err)
	if result.Reply == nil && err != nil {
		result.Reply = x.failure(rcode)
	}
	if b.Unleased.Contains(x.query.Asked) {
		result.Lease = nil
	}
	// Success tells CoreDNS that it need not reply, whatever the rcode.
	return dns.RcodeSuccess, x.finish(result, cause, class)
}

// serveForPlugin is not counted or observed, and its reply is not settled: all that
// is done for the client's own query.
func (b *block) serveForPlugin(ctx context.Context, w dns.ResponseWriter, r *dns.Msg, q pipeline.Query) (int, error) {
	member := b.classes.Of(q.Client).Members[b.index]
	if member == nil {
		return dns.RcodeRefused, nil
	}
	q.Msg, q.Conn, q.Group = r, w, member.Group
	result, err := b.pipeline.Resolve(ctx, q)
	return chain.Write(w, result, err)
}

// turnAway is for a stranger, who has no member, or a client that asks too fast.
func (b *block) turnAway(x *exchange, member *groups.Member) error {
	client, cause := x.query.Client, errStranger
	if member == nil {
		refusedStrangers.Inc()
		if list := b.lists[b.index]; !list.Refuses(client) && b.refusalLog.AllowN(b.now(), 1) {
			log.Warningf("Refused %s, which is not among the clients. To admit it, write: clients %s %s",
				client, list, netip.PrefixFrom(client, client.BitLen()))
		}
	} else {
		cause = errTooFast
		refusedForRate.Inc()
		if b.limitLog.AllowN(b.now(), 1) {
			log.Warningf("%s asks faster than rate_limit %d allows; the excess is dropped", client, member.Rate)
		}
		if x.query.Transport == pipeline.UDP {
			x.unserved(pipeline.Refused, cause, packed{})
			return nil // the source may be forged, and a reply would flood it
		}
	}
	reply := x.failure(dns.RcodeRefused)
	if x.query.Msg.IsEdns0() != nil {
		reply.SetEdns0(pipeline.UDPSize, false).IsEdns0().Option = []dns.EDNS0{&dns.EDNS0_EDE{InfoCode: dns.ExtendedErrorCodeProhibited}}
	}
	refusal := x.pack(reply)
	x.unserved(pipeline.Refused, cause, refusal)
	return x.send(refusal)
}

// shed is for a query that the pipeline has no room for. A client on a connection is
// told, since it would not ask again.
func (x *exchange) shed() error {
	refusedForLoad.Inc()
	x.lastOverload.Store(x.record.Began.UnixNano())
	if x.query.Transport == pipeline.UDP {
		x.unserved(pipeline.Failed, errOverload, packed{})
		return nil
	}
	failure := x.pack(x.failure(dns.RcodeServerFailure))
	x.unserved(pipeline.Failed, errOverload, failure)
	return x.send(failure)
}
