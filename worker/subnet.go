package worker

import (
	"context"
	"errors"
	"net/netip"
	"slices"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/clock"
	"github.com/activedns/activedns/internal/dnsclient"
	"github.com/activedns/activedns/internal/shard"
	"github.com/activedns/activedns/internal/subnet"
	"github.com/activedns/activedns/table"
)

const (
	// serverRate keeps a name server under five queries a second.
	serverRate = 5 / paceMargin
	// serverSlots bounds the paces. Servers that hash alike share one, which only
	// makes it stricter.
	serverSlots = 1024
)

var errNoAuthority = errors.New("the reply is no authority's answer")

// newServerPaces gives one pace to each /24 or /48, so that a zone cannot multiply
// our rate by listing many addresses of one victim.
func newServerPaces() shard.Set[netip.Prefix, clock.Queue] {
	return shard.New[netip.Prefix](serverSlots, func() *clock.Queue { return newPace(serverRate) })
}

// shortened cuts a network to a /24 or /48, if it is longer.
func shortened(network netip.Prefix) netip.Prefix {
	if longest := subnet.Of(network.Addr()); network.Bits() > longest.Bits() {
		return longest
	}
	return network.Masked()
}

// scoped is an authority's answer, and the leading bits of the network that it holds for.
type scoped struct {
	table.Answer
	scope int
}

// subnetQuery asks on behalf of a network, or with the zero one of whoever sends it.
func subnetQuery(target table.Key, network netip.Prefix) *dns.Msg {
	query := dnsclient.NewQuery(target.Name, target.Family.Type())
	query.RecursionDesired = false
	subnet.Attach(query, network)
	return query
}

// ask puts the question to the server in use, and again over TCP if the reply is cut.
func (w *walk) ask(ctx context.Context, network netip.Prefix) (scoped, error) {
	target := targetOf(w.record)
	query := subnetQuery(target, network)
	send := func(server dnsclient.Server) (*dns.Msg, error) { return w.exchange(ctx, server, query) }
	reply, err := dnsclient.RetryTruncated(dnsclient.At(w.servers[0]), send, func() bool {
		if w.sent >= walkBudget {
			return false
		}
		w.failed.Add(1)
		return true
	})
	var answer scoped
	if err == nil {
		answer, err = readScoped(reply, target, w.zone, network)
	}
	switch {
	case errors.Is(err, dnsclient.ErrUnsent) || ctx.Err() != nil:
	case err != nil:
		w.failed.Add(1)
	case answer.scope > 0:
		w.tailored.Add(1)
	default:
		w.untailored.Add(1)
	}
	return answer, err
}

func (w *walk) exchange(ctx context.Context, server dnsclient.Server, query *dns.Msg) (*dns.Msg, error) {
	reply, err := w.askServer(ctx, server, query)
	if !errors.Is(err, dnsclient.ErrUnsent) {
		w.sent++
	}
	return reply, err
}

// readScoped takes from a reply only what the servers of zone may speak for.
func readScoped(reply *dns.Msg, target table.Key, zone string, network netip.Prefix) (scoped, error) {
	if !reply.Authoritative || reply.Truncated || !dnsclient.Conclusive(reply) {
		return scoped{}, errNoAuthority
	}
	scope, err := subnet.Scope(reply, network)
	if err != nil {
		return scoped{}, err
	}
	reply.Answer = slices.DeleteFunc(reply.Answer, func(rr dns.RR) bool {
		return rr.Header().Class != dns.ClassINET || !dns.IsSubDomain(zone+".", rr.Header().Name)
	})
	return scoped{table.ReadAnswer(reply, target), scope}, nil
}
