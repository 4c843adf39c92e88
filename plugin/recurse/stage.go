package recurse

import (
	"context"
	"errors"
	"slices"
	"sync/atomic"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/pipeline"
	"github.com/activedns/activedns/plugin/internal/host"
	"github.com/activedns/activedns/recursor"
)

// stage ends the pipeline: it answers every query that reaches it.
type stage struct {
	// recursor is nil until the server starts. A plugin that starts earlier may
	// ask in the meantime.
	recursor atomic.Pointer[recursor.Recursor]
}

func (s *stage) Resolve(ctx context.Context, q pipeline.Query) (pipeline.Result, error) {
	r := s.recursor.Load()
	if r == nil {
		return pipeline.Result{}, errors.New("the recursor has not started")
	}
	query := q.Msg
	if query.IsEdns0() == nil {
		// The cause of a failure comes in an OPT record, which the edge does not pass on.
		query = new(*query)
		query.Extra = slices.Clone(query.Extra)
		query.SetEdns0(pipeline.UDPSize, false)
	}
	var lease *pipeline.Lease
	result := pipeline.Result{Reply: r.Resolve(pipeline.Expect(ctx, &lease), query), Why: pipeline.Resolved}
	if lease != nil {
		result.Why, result.Lease = pipeline.Cached, lease
	}
	return result, nil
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
