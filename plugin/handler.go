package plugin

import (
	"context"
	"net/netip"
	"strings"

	coredns "github.com/coredns/coredns/plugin"
	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/engine"
	"github.com/activedns/activedns/internal/replay"
	"github.com/activedns/activedns/internal/steering"
	"github.com/activedns/activedns/plugin/internal/host"
	"github.com/activedns/activedns/table"
)

type handler struct {
	block *steering.Block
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

	v := &verdict{engine: running.engine.Load()}
	// A client that asks for no recursion gets whatever the next plugin gives it.
	if v.engine != nil && r.Opcode == dns.OpcodeQuery && r.RecursionDesired && question.Qclass == dns.ClassINET && !renamed(ctx, question.Name) {
		switch question.Qtype {
		case dns.TypeA:
			v.rule(ctx, h.block, table.Key{Name: name, Family: table.IPv4})
		case dns.TypeAAAA:
			v.rule(ctx, h.block, table.Key{Name: name, Family: table.IPv6})
		case dns.TypeHTTPS:
			v.counted = name
			w = echWatcher{ResponseWriter: w, engine: v.engine, name: name}
		}
	}
	turn := v.count(host.Client(w))
	offer := replay.From(ctx)
	if !v.steered {
		if offer != nil {
			offer.Join(v)
		}
		return coredns.NextOrFailure(directive, h.next, ctx, w, r)
	}

	reply := steeredReply(r, &v.ruling, v.ruling.TTL(v.engine.Steering.Now()), turn)
	if offer != nil {
		whole := replay.Span{Answers: len(reply.Answer), Authorities: len(reply.Ns)}
		offer.Finish(v, replay.Shape{Spans: []replay.Span{whole}, Rotating: v.ruling.Rotating, Turn: turn})
	}
	return dns.RcodeSuccess, w.WriteMsg(reply)
}

// verdict is what the directive made of one query. The fast lane keeps it as
// our part of the reply.
type verdict struct {
	engine *engine.Engine

	ruled   bool // the query is for addresses
	steered bool
	family  table.Family
	ruling  steering.Ruling
	counted string // the name, if it counts towards popularity without a ruling
}

func (v *verdict) rule(ctx context.Context, block *steering.Block, key table.Key) {
	v.engine.Steering.Rule(ctx, block, key, &v.ruling)
	v.ruled, v.family = true, key.Family
	v.steered = v.ruling.Steered() && !v.engine.Steering.Shadow()
}

func (v *verdict) count(client netip.Addr) (turn int) {
	if v.ruled {
		turn = v.ruling.Count(client)
	} else if v.counted != "" {
		v.engine.Steering.Count(v.counted, client, 1)
	}
	if v.ruling.Saved > 0 {
		savedByFamily[v.family].Observe(v.ruling.Saved.Seconds())
	}
	if v.steered {
		steeredQueries.Add(1)
	} else {
		passedQueries.Add(1)
	}
	return turn
}

func (v *verdict) Warm() byte {
	if !v.ruled {
		return 0
	}
	return v.ruling.Warm()
}

func (v *verdict) Holds(hit *replay.Hit) bool {
	return v.engine == running.engine.Load() && (!v.ruled || v.ruling.Holds(hit.Now))
}

func (v *verdict) Count(hit *replay.Hit) {
	if turn := v.count(hit.Client); v.steered {
		hit.Turn, hit.TTLs[0] = turn, v.ruling.TTL(hit.Now)
	}
}

// echWatcher stops the steering of a name before any client has seen its ECH key.
type echWatcher struct {
	dns.ResponseWriter
	engine *engine.Engine
	name   string
}

func (w echWatcher) WriteMsg(reply *dns.Msg) error {
	if table.CarriesECH(reply) {
		w.engine.Steering.SawECH(w.name)
	}
	return w.ResponseWriter.WriteMsg(reply)
}
