package chain

import (
	"context"
	"sync/atomic"

	"github.com/coredns/coredns/plugin"
	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/pipeline"
)

// Plugin is a plugin of CoreDNS as a stage. It watches what the plugin does with a
// query. A reply that the plugin changes, or makes with the help of another query,
// has no lease.
type Plugin struct {
	Handler plugin.Handler
	Why     pipeline.Reason // of its own replies
	// Grant returns the lease of a reply that the plugin has made by itself. Pass
	// returns that of a reply which it has passed on untouched. Either may be nil, or
	// return nil.
	Grant func(context.Context, pipeline.Query, *dns.Msg) *pipeline.Lease
	Pass  func(context.Context, pipeline.Query, *pipeline.Lease) *pipeline.Lease
	// Scrub, unless it is nil, may change a reply that the plugin has made by itself.
	Scrub func(dns.Question, *dns.Msg)
}

// Resolve implements pipeline.Stage.
func (p Plugin) Resolve(ctx context.Context, q pipeline.Query) (pipeline.Result, error) {
	c, question := &call{Context: ctx, ResponseWriter: q.Conn, query: q, verbatim: pipeline.Verbatim(q.Msg)}, q.Msg.Question[0]
	rcode, err := p.Handler.ServeDNS(c, c, q.Msg)
	if c.reply == nil && !plugin.ClientWrite(rcode) {
		return pipeline.Result{}, unanswered{rcode, err}
	}
	result := pipeline.Result{Reply: c.reply, Why: p.Why, Sent: c.verbatim}
	passed := c.passed.Load()
	if passed != nil {
		result.Why, result.Owner, result.Policy, result.Gain = passed.Why, passed.Owner, passed.Policy, passed.Gain
	}
	if p.Scrub != nil && passed == nil && c.reply != nil && !c.verbatim {
		p.Scrub(question, c.reply)
	}
	switch {
	case c.reply == nil:
		return result, nil
	case c.asked.Load():
	case passed == nil && p.Grant != nil:
		result.Lease = p.Grant(ctx, q, c.reply)
	case passed != nil && p.Pass != nil && passed.Lease != nil && passed.Reply == c.reply && passed.question == question:
		result.Lease = p.Pass(ctx, q, passed.Lease)
	}
	return result, err
}

// call is one query in one plugin. It is that plugin's context and its ResponseWriter.
type call struct {
	context.Context
	dns.ResponseWriter
	query    pipeline.Query
	verbatim bool
	reply    *dns.Msg

	// A cache may go on with these in the background.
	passed atomic.Pointer[passage]
	asked  atomic.Bool // it has sent another query into the server
}

// passage is what a plugin asked the next stage, and what it got.
type passage struct {
	question dns.Question
	pipeline.Result
}

type callKey struct{}

func (c *call) Value(key any) any {
	if key == (callKey{}) {
		return c
	}
	return c.Context.Value(key)
}

func (c *call) WriteMsg(reply *dns.Msg) error {
	c.reply = reply
	if c.verbatim {
		return c.ResponseWriter.WriteMsg(reply)
	}
	return nil
}

func (c *call) Write(wire []byte) (int, error) {
	c.reply = new(dns.Msg)
	err := c.reply.Unpack(wire)
	if c.verbatim {
		return c.ResponseWriter.Write(wire)
	}
	return len(wire), err
}

// Outer returns the client's query, if the one at hand has been sent into the server
// by a plugin that is working on it, as file and template do to follow an alias.
func Outer(ctx context.Context) (pipeline.Query, bool) {
	c, ok := ctx.Value(callKey{}).(*call)
	if !ok {
		return pipeline.Query{}, false
	}
	c.asked.Store(true)
	return c.query, true
}
