package plugin

import (
	"context"
	"strings"

	coredns "github.com/coredns/coredns/plugin"
	"github.com/coredns/coredns/plugin/pkg/nonwriter"
	"github.com/coredns/coredns/request"
	"github.com/miekg/dns"
)

type askedKey struct{}

// greeter stands at the front of a block, and notes the name that the client asked
// for. A proof holds for one name, so the target of a rewrite or of a local alias
// must not be steered: the client will ask that address for another site.
type greeter struct{ next coredns.Handler }

func (greeter) Name() string { return directive }

func (g greeter) ServeDNS(ctx context.Context, w dns.ResponseWriter, r *dns.Msg) (int, error) {
	if ctx.Value(askedKey{}) == nil {
		asked := r.Question[0].Name
		if fromPlugin(w) {
			asked = "" // in a block with no greeter
		}
		ctx = context.WithValue(ctx, askedKey{}, asked)
	}
	return g.next.ServeDNS(ctx, w, r)
}

// fromPlugin reports whether a plugin has sent the query back into the server, as
// file and template do to follow an alias.
func fromPlugin(w dns.ResponseWriter) bool {
	if scrubbed, ok := w.(*request.ScrubWriter); ok {
		w = scrubbed.ResponseWriter
	}
	_, ok := w.(*nonwriter.Writer)
	return ok
}

// renamed reports whether the client asked for another name than this one.
func renamed(ctx context.Context, name string) bool {
	asked, noted := ctx.Value(askedKey{}).(string)
	return noted && !strings.EqualFold(asked, name)
}
