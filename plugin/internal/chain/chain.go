// Package chain joins the pipeline to CoreDNS's chain of plugins: it makes a handler
// of a stage, and a stage of a handler.
package chain

import (
	"cmp"
	"context"
	"errors"
	"net"
	"net/netip"
	"strings"

	"github.com/coredns/coredns/plugin"
	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/pipeline"
)

// Handler is a stage as a plugin of CoreDNS sees it.
type Handler struct {
	Directive string
	Stage     pipeline.Stage
}

// Name implements plugin.Handler.
func (h Handler) Name() string { return h.Directive }

// ServeDNS implements plugin.Handler.
func (h Handler) ServeDNS(ctx context.Context, w dns.ResponseWriter, r *dns.Msg) (int, error) {
	from, _ := ctx.Value(callKey{}).(*call)
	var q pipeline.Query
	if from != nil {
		q = from.query
	} else {
		q.Asked, q.Client = strings.ToLower(r.Question[0].Name), Remote(w).Addr()
	}
	q.Msg, q.Conn = r, w
	result, err := h.Stage.Resolve(ctx, q)
	if from != nil {
		from.passed.Store(&passage{r.Question[0], result})
	}
	return Write(w, result, err)
}

// Write gives a result to a plugin of CoreDNS, as the next one would.
func Write(w dns.ResponseWriter, result pipeline.Result, err error) (int, error) {
	if result.Reply == nil {
		return Failure(err)
	}
	if !result.Sent {
		err = cmp.Or(w.WriteMsg(result.Reply), err)
	}
	return dns.RcodeSuccess, err // which says that a reply has been written, whatever its rcode
}

// unanswered is the error of a plugin that leaves its reply to the server.
type unanswered struct {
	rcode int
	cause error // it may be nil
}

func (u unanswered) Error() string {
	if u.cause != nil {
		return u.cause.Error()
	}
	return dns.RcodeToString[u.rcode]
}

// Failure returns what a client is told of a stage's error, and its cause if it has one.
func Failure(err error) (rcode int, cause error) {
	if failure, ok := errors.AsType[unanswered](err); ok {
		return failure.rcode, failure.cause
	}
	if err != nil {
		return dns.RcodeServerFailure, err
	}
	return dns.RcodeSuccess, nil
}

// Next returns the stage behind the handler that CoreDNS gives a directive as its next.
func Next(h plugin.Handler) pipeline.Stage {
	switch h := h.(type) {
	case nil:
		return pipeline.StageFunc(func(context.Context, pipeline.Query) (pipeline.Result, error) {
			return pipeline.Result{}, errors.New("no next plugin found")
		})
	case Handler:
		return h.Stage
	}
	return Plugin{Handler: h, Why: pipeline.Resolved}
}

// Remote returns where a query came from, with no zone.
func Remote(w dns.ResponseWriter) netip.AddrPort {
	var from netip.AddrPort
	switch addr := w.RemoteAddr().(type) {
	case *net.UDPAddr:
		from = addr.AddrPort()
	case *net.TCPAddr:
		from = addr.AddrPort()
	case net.Addr:
		from, _ = netip.ParseAddrPort(addr.String())
	}
	return netip.AddrPortFrom(from.Addr().Unmap().WithZone(""), from.Port())
}
