package recurse

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/pipeline"
)

// stage ends the pipeline: it answers every query that reaches it.
type stage struct {
	byGroup map[string]*user
	rest    *user // nil if every directive names its groups
}

func (s *stage) Resolve(ctx context.Context, q pipeline.Query) (pipeline.Result, error) {
	u := cmp.Or(s.byGroup[q.Group], s.rest)
	if u == nil {
		return pipeline.Result{}, errors.New("no recurse directive is for the group " + q.Group)
	}
	r, query := u.recursor.Load(), q.Msg
	switch {
	case r == nil:
		return pipeline.Result{}, errors.New("the recursor has not started")
	case q.Check:
		return pipeline.Result{Reply: new(dns.Msg).SetReply(query)}, r.Check()
	case q.Trace != nil:
		steps, _ := r.Trace(ctx, query.Question[0].Name, query.Question[0].Qtype)
		for _, step := range steps {
			q.Trace(pipeline.Step(step))
		}
	}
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
