package stock

import (
	"bytes"
	"context"
	"net"
	"slices"
	"strconv"
	"strings"

	"github.com/coredns/coredns/core/dnsserver"
	"github.com/coredns/coredns/plugin"
	"github.com/coredns/coredns/plugin/dnstap"
	tapmsg "github.com/coredns/coredns/plugin/dnstap/msg"
	"github.com/coredns/coredns/plugin/log"
	"github.com/coredns/coredns/plugin/metadata"
	"github.com/coredns/coredns/request"
	tap "github.com/dnstap/golang-dnstap"
	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/observe"
	"github.com/activedns/activedns/plugin/internal/chain"
)

// These hold the records for all such directives of the process.
var (
	LogQueue    = observe.NewQueue("log", true)
	DnstapQueue = observe.NewQueue("dnstap", true)
)

// The log would time its own work for {duration}, and pack the reply anew for {rsize}.
const durationLabel, sizeLabel = "activedns/duration", "activedns/rsize"

// Tap returns log or dnstap as an observer, which takes it off the query's path.
func Tap(h plugin.Handler, config *dnsserver.Config) (observe.Tap, bool) {
	switch h := h.(type) {
	case log.Logger:
		h.Rules = slices.Clone(h.Rules)
		for i, rule := range h.Rules {
			h.Rules[i].Format = strings.NewReplacer("{duration}", "{/"+durationLabel+"}", "{rsize}", "{/"+sizeLabel+"}").Replace(rule.Format)
		}
		return observe.Tap{Queue: LogQueue, Observer: logObserver{h, config}}, true
	case *dnstap.Dnstap:
		return observe.Tap{Queue: DnstapQueue, Observer: tapObserver{h, config}}, true
	}
	return observe.Tap{}, false
}

type logObserver struct {
	logger log.Logger
	config *dnsserver.Config
}

func (o logObserver) Observe(r *observe.Record) {
	ctx, state := restore(r, o.config)
	metadata.SetValueFunc(ctx, durationLabel, func() string { return strconv.FormatFloat(r.Took.Seconds(), 'f', -1, 64) + "s" })
	metadata.SetValueFunc(ctx, sizeLabel, func() string { return strconv.Itoa(r.ReplySize) })
	o.logger.Next = plugin.HandlerFunc(func(_ context.Context, w dns.ResponseWriter, _ *dns.Msg) (int, error) {
		if len(r.Reply) == 0 {
			return dns.RcodeSuccess, nil
		}
		reply := new(dns.Msg)
		_ = reply.Unpack(r.Reply) // its header is enough for the line
		return dns.RcodeSuccess, w.WriteMsg(reply)
	})
	_, _ = o.logger.ServeDNS(ctx, state.W, state.Req)
}

type tapObserver struct {
	*dnstap.Dnstap
	config *dnsserver.Config
}

func (o tapObserver) Observe(r *observe.Record) {
	ctx, state := context.Background(), request.Request{}
	if o.ExtraFormat != "" {
		ctx, state = restore(r, o.config)
	}
	client := remote(r)
	message := func(kind tap.Message_Type) *tap.Message {
		m := new(tap.Message)
		tapmsg.SetType(m, kind)
		tapmsg.SetQueryTime(m, r.Began)
		_ = tapmsg.SetQueryAddress(m, client) // it takes both kinds that remote gives
		return m
	}
	query, reply := message(tap.Message_CLIENT_QUERY), message(tap.Message_CLIENT_RESPONSE)
	tapmsg.SetResponseTime(reply, r.Began.Add(r.Took))
	if o.IncludeRawMessage {
		query.QueryMessage, reply.ResponseMessage = bytes.Clone(r.Query), bytes.Clone(r.Reply)
	}
	o.TapMessageWithMetadata(ctx, query, state)
	if len(r.Reply) > 0 {
		o.TapMessageWithMetadata(ctx, reply, state)
	}
}

func remote(r *observe.Record) net.Addr {
	if _, stream := r.Local.(*net.TCPAddr); stream {
		return net.TCPAddrFromAddrPort(r.Client)
	}
	return net.UDPAddrFromAddrPort(r.Client)
}

// restore returns the query as a plugin would have seen it, with metadata of its own.
func restore(r *observe.Record, config *dnsserver.Config) (context.Context, request.Request) {
	state := request.Request{Req: new(dns.Msg), W: chain.Unconnected(r.Local, remote(r))}
	_ = state.Req.Unpack(r.Query) // it has been unpacked before
	ctx := metadata.ContextWithMetadata(context.Background())
	if r.Context != nil {
		for label, value := range metadata.ValueFuncs(r.Context) {
			metadata.SetValueFunc(ctx, label, value)
		}
	} else if collector, ok := config.Handler("metadata").(dnsserver.MetadataCollector); ok {
		ctx = collector.Collect(ctx, state)
	}
	return ctx, state
}
