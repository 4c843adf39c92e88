package plugin

import (
	"context"
	"strings"

	coredns "github.com/coredns/coredns/plugin"
	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/engine"
	"github.com/activedns/activedns/plugin/internal/host"
	"github.com/activedns/activedns/table"
)

type handler struct {
	block *engine.Block
	next  coredns.Handler
}

func (handler) Name() string { return directive }

func (h handler) ServeDNS(ctx context.Context, w dns.ResponseWriter, r *dns.Msg) (int, error) {
	question := r.Question[0]
	name := strings.ToLower(strings.TrimSuffix(question.Name, "."))
	if mark, ok := ctx.Value(screeningKey{}).(*screening); ok {
		mark.arrived = name == mark.name
		return dns.RcodeServerFailure, nil
	}

	e := running.engine.Load()
	if e == nil || r.Opcode != dns.OpcodeQuery || question.Qclass != dns.ClassINET {
		return h.pass(ctx, w, r)
	}
	switch question.Qtype {
	case dns.TypeA:
		return h.steer(ctx, e, table.Key{Name: name, Family: table.IPv4}, w, r)
	case dns.TypeAAAA:
		return h.steer(ctx, e, table.Key{Name: name, Family: table.IPv6}, w, r)
	case dns.TypeHTTPS:
		e.Count(name, host.Client(w))
		w = echWatcher{ResponseWriter: w, engine: e, name: name}
	}
	return h.pass(ctx, w, r)
}

func (h handler) steer(ctx context.Context, e *engine.Engine, key table.Key, w dns.ResponseWriter, r *dns.Msg) (int, error) {
	steering, ok := e.Steer(ctx, h.block, key, host.Client(w))
	if !ok {
		return h.pass(ctx, w, r)
	}
	if steering.OwnerRTT > 0 {
		savedByFamily[key.Family].Observe((steering.OwnerRTT - steering.RTT).Seconds())
	}
	if e.Shadow() {
		return h.pass(ctx, w, r)
	}
	steeredQueries.Add(1)
	return dns.RcodeSuccess, w.WriteMsg(steeredReply(r, steering))
}

func (h handler) pass(ctx context.Context, w dns.ResponseWriter, r *dns.Msg) (int, error) {
	passedQueries.Add(1)
	return coredns.NextOrFailure(directive, h.next, ctx, w, r)
}

// echWatcher stops the steering of a name before any client has seen its ECH key.
type echWatcher struct {
	dns.ResponseWriter
	engine *engine.Engine
	name   string
}

func (w echWatcher) WriteMsg(reply *dns.Msg) error {
	if table.CarriesECH(reply) {
		w.engine.SawECH(w.name)
	}
	return w.ResponseWriter.WriteMsg(reply)
}
