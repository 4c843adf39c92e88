package chain

import (
	"context"
	"errors"
	"net"
	"testing"

	"github.com/coredns/coredns/plugin"
	"github.com/coredns/coredns/plugin/pkg/nonwriter"
	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/pipeline"
)

func query(qtype uint16) (pipeline.Query, *nonwriter.Writer) {
	client := nonwriter.New(Unconnected(&net.UDPAddr{}, &net.UDPAddr{}))
	return pipeline.Query{Msg: new(dns.Msg).SetQuestion("a.test.", qtype), Asked: "a.test.", Group: "staff", Conn: client}, client
}

func TestOnlyAnOwnOrUntouchedReplyHasALease(t *testing.T) {
	next := Handler{Stage: pipeline.StageFunc(func(_ context.Context, q pipeline.Query) (pipeline.Result, error) {
		if q.Group != "staff" || q.Asked != "a.test." {
			t.Errorf("the next stage gets %+v", q)
		}
		return pipeline.Result{Reply: new(dns.Msg).SetReply(q.Msg), Why: pipeline.Cached, Lease: new(pipeline.Lease)}, nil
	})}
	answer := func(_ context.Context, w dns.ResponseWriter, r *dns.Msg) (int, error) {
		return 0, w.WriteMsg(new(dns.Msg).SetReply(r))
	}
	for what, c := range map[string]struct {
		serve  plugin.HandlerFunc
		why    pipeline.Reason
		leased bool
	}{
		"answers": {answer, pipeline.Local, true},
		"passes":  {next.ServeDNS, pipeline.Cached, true},
		"renames": {func(ctx context.Context, w dns.ResponseWriter, r *dns.Msg) (int, error) {
			r.Question[0].Name = "b.test."
			return next.ServeDNS(ctx, w, r)
		}, pipeline.Cached, false},
		"changes the reply": {func(ctx context.Context, w dns.ResponseWriter, r *dns.Msg) (int, error) {
			held := nonwriter.New(w)
			_, _ = next.ServeDNS(ctx, held, r)
			return 0, w.WriteMsg(held.Msg.Copy())
		}, pipeline.Cached, false},
		"asks the server": {func(ctx context.Context, w dns.ResponseWriter, r *dns.Msg) (int, error) {
			if outer, ok := Outer(ctx); !ok || outer.Asked != "a.test." {
				t.Errorf("the outer query is %+v", outer)
			}
			return answer(ctx, w, r)
		}, pipeline.Local, false},
	} {
		known := Plugin{
			Handler: c.serve, Why: pipeline.Local,
			Grant: func(context.Context, pipeline.Query, *dns.Msg) *pipeline.Lease { return new(pipeline.Lease) },
			Pass:  func(_ context.Context, _ pipeline.Query, l *pipeline.Lease) *pipeline.Lease { return l },
		}
		q, client := query(dns.TypeA)
		if result, err := known.Resolve(t.Context(), q); err != nil || result.Reply == nil || client.Msg != nil || result.Why != c.why || (result.Lease != nil) != c.leased {
			t.Errorf("a plugin that %s gives %+v, %v", what, result, err)
		}
		q, _ = query(dns.TypeA)
		if result, _ := Next(c.serve).Resolve(t.Context(), q); result.Lease != nil {
			t.Errorf("an unknown plugin that %s gives a lease", what)
		}
	}
}

func TestAFailureReachesTheEarlierPluginAsItWas(t *testing.T) {
	for _, cause := range []error{nil, errors.New("no upstream")} {
		failing := plugin.HandlerFunc(func(context.Context, dns.ResponseWriter, *dns.Msg) (int, error) { return dns.RcodeRefused, cause })
		q, client := query(dns.TypeA)
		if rcode, err := (Handler{Stage: Next(failing)}).ServeDNS(t.Context(), client, q.Msg); rcode != dns.RcodeRefused || !errors.Is(err, cause) || client.Msg != nil {
			t.Errorf("got %d, %v, want %v", rcode, err, cause)
		}
	}
}

func TestEveryMessageOfATransferGoesStraightToTheClient(t *testing.T) {
	q, client := query(dns.TypeAXFR)
	transfer := plugin.HandlerFunc(func(_ context.Context, w dns.ResponseWriter, r *dns.Msg) (int, error) {
		for range 2 {
			part := new(dns.Msg).SetReply(r)
			if err := w.WriteMsg(part); err != nil || client.Msg != part {
				t.Error("a message is held back")
			}
		}
		client.Msg = nil
		return 0, nil
	})
	if _, err := (Handler{Stage: Next(transfer)}).ServeDNS(t.Context(), client, q.Msg); err != nil || client.Msg != nil {
		t.Errorf("the last message is sent again (%v)", err)
	}
}
