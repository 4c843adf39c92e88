package plugin

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"maps"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/coredns/coredns/core/dnsserver"
	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/dnsclient"
	"github.com/activedns/activedns/internal/engine"
	"github.com/activedns/activedns/internal/groups"
	"github.com/activedns/activedns/internal/pipeline"
	"github.com/activedns/activedns/internal/steering"
	"github.com/activedns/activedns/plugin/internal/chain"
	"github.com/activedns/activedns/worker"
)

// localData names the plugins that answer or rename queries before they reach us.
var localData = []string{"rewrite", "template", "hosts", "file", "auto", "secondary"}

// These are where the lookups of this process seem to come from.
var (
	selfByUDP = &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)}
	selfByTCP = &net.TCPAddr{IP: selfByUDP.IP}
)

// block is the steering stage in one server block.
type block struct {
	config  *dnsserver.Config
	next    pipeline.Stage
	groups  []string
	hasRest bool // one of its directives has no for line
	owns    func(netip.Addr) bool
	routes  atomic.Pointer[map[string]*route] // by group; nil until the server starts
}

// route is how some groups of a block are steered. It also lets their site's engine
// ask the stages before and after ours.
type route struct {
	steering.Block
	*block
	slot  *slot
	group string // one of them
}

func (b *block) newRoute(site *slot, group string, zones []string, view string) *route {
	r := &route{block: b, slot: site, group: group}
	r.Block = steering.Block{Zones: zones, View: view, Owner: r.owner, Screened: r.screened, Check: r.check, Owns: b.owns, Answered: site.countAnswer}
	return r
}

func (b *block) setRoute(group string, r *route) {
	routes := map[string]*route{group: r}
	if before := b.routes.Load(); before != nil {
		maps.Copy(routes, *before)
	}
	b.routes.Store(&routes)
}

// engineOf returns nil for a group that is not steered.
func (b *block) engineOf(group string) (*engine.Engine, *route) {
	if routes := b.routes.Load(); routes != nil {
		if r := (*routes)[cmp.Or(group, groups.Default)]; r != nil {
			return r.slot.engine.Load(), r
		}
	}
	return nil, nil
}

func (b *block) siteName(group string) string {
	if e, _ := b.engineOf(group); e != nil {
		return e.Config.Storage.Site
	}
	return ""
}

func (b *block) Resolve(ctx context.Context, q pipeline.Query) (result pipeline.Result, err error) {
	if mark, ok := ctx.Value(screeningKey{}).(*screening); ok {
		mark.arrived = q.Msg.Question[0].Name == mark.name
		return pipeline.Result{}, nil
	}
	deployed := pipeline.While(&running.deployments)
	if e, r := b.engineOf(q.Group); e != nil {
		result, err = e.Steering.Resolve(ctx, q, &r.Block, b.next)
	} else {
		result, err = b.next.Resolve(ctx, q)
	}
	result.Lease.Narrow(pipeline.Lease{Terms: []pipeline.Term{deployed}})
	return result, err
}

// owner asks the stages after ours. A forwarder is asked by the client's protocol.
func (r *route) owner(ctx context.Context, name string, qtype uint16) (*dns.Msg, error) {
	reply, err := r.ask(ctx, r.next, ownQuery(selfByUDP, name, qtype))
	if err == nil && reply.Truncated {
		return r.ask(ctx, r.next, ownQuery(selfByTCP, name, qtype))
	}
	return reply, err
}

// check gives a forwarder a name that it cannot have cached, and that only the root servers know.
func (r *route) check(ctx context.Context) error {
	q := ownQuery(selfByUDP, strings.ToLower(rand.Text())+".root-servers.net", dns.TypeA)
	q.Check, q.Group = true, r.group
	result, err := r.next.Resolve(ctx, q)
	if err == nil && (result.Reply == nil || !dnsclient.Conclusive(result.Reply)) {
		return errors.New("the forwarders fail")
	}
	return err
}

// screening marks a query that is sent through local data to see whether it comes out.
type screening struct {
	name    string
	arrived bool
}

type screeningKey struct{}

func (r *route) screened(ctx context.Context, name string, qtype uint16) (*dns.Msg, error) {
	if policies, q := policiesOf(r.config), ownQuery(selfByTCP, name, qtype); policies != nil && policies.BlocksAll(ctx, q) {
		return new(dns.Msg).SetRcode(q.Msg, dns.RcodeNameError), worker.ErrLocal
	}
	for _, first := range r.config.Handlers() {
		if first.Name() == directive {
			break
		}
		if slices.Contains(localData, first.Name()) {
			mark := &screening{name: name + "."}
			reply, _ := r.ask(context.WithValue(ctx, screeningKey{}, mark), chain.Next(first), ownQuery(selfByTCP, name, qtype))
			if !mark.arrived {
				return reply, worker.ErrLocal
			}
			break
		}
	}
	return r.owner(ctx, name, qtype)
}

func ownQuery(from net.Addr, name string, qtype uint16) pipeline.Query {
	msg, conn := new(dns.Msg).SetQuestion(name+".", qtype).SetEdns0(pipeline.UDPSize, true), chain.Unconnected(from, from)
	return pipeline.Query{Msg: msg, Asked: name + ".", Client: chain.Remote(conn).Addr(), Conn: conn}
}

func (r *route) ask(ctx context.Context, stage pipeline.Stage, q pipeline.Query) (*dns.Msg, error) {
	q.Group = r.group
	result, err := stage.Resolve(ctx, q)
	if result.Reply != nil {
		return result.Reply.Copy(), nil // a cache may go on to change its own
	}
	switch rcode, err := chain.Failure(err); {
	case err != nil:
		return nil, err
	case rcode == dns.RcodeSuccess:
		return nil, errors.New("the query was dropped")
	default:
		return new(dns.Msg).SetRcode(q.Msg, rcode), nil
	}
}
