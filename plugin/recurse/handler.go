package recurse

import (
	"context"
	"sync/atomic"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/plugin/internal/host"
	"github.com/activedns/activedns/recursor"
)

// handler ends the chain of plugins: it answers every query that reaches it.
type handler struct {
	// recursor is nil until the server starts. A plugin that starts earlier may
	// ask in the meantime.
	recursor atomic.Pointer[recursor.Recursor]
}

func (*handler) Name() string { return name }

func (h *handler) ServeDNS(ctx context.Context, w dns.ResponseWriter, query *dns.Msg) (int, error) {
	r := h.recursor.Load()
	if r == nil {
		return dns.RcodeServerFailure, nil
	}
	// Success tells CoreDNS that a reply has been written, whatever its rcode.
	return dns.RcodeSuccess, w.WriteMsg(r.Resolve(ctx, query))
}

// operated is a recursor as the operator's commands see it.
type operated struct{ *recursor.Recursor }

func (o operated) Trace(ctx context.Context, name string, qtype uint16) ([]host.Step, *dns.Msg) {
	steps, reply := o.Recursor.Trace(ctx, name, qtype)
	out := make([]host.Step, len(steps))
	for i, step := range steps {
		out[i] = host.Step(step)
	}
	return out, reply
}
