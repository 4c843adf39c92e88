package plugin

import (
	"context"
	"errors"
	"net"
	"slices"

	"github.com/coredns/coredns/core/dnsserver"
	"github.com/miekg/dns"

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

// block is the steering stage in one server block. It also lets the engine ask the
// stages before and after it.
type block struct {
	steering.Block
	config *dnsserver.Config
	next   pipeline.Stage
}

func (b *block) Resolve(ctx context.Context, q pipeline.Query) (result pipeline.Result, err error) {
	if mark, ok := ctx.Value(screeningKey{}).(*screening); ok {
		mark.arrived = q.Msg.Question[0].Name == mark.name
		return pipeline.Result{}, nil
	}
	deployed := pipeline.While(&running.deployments)
	if e := running.engine.Load(); e != nil {
		result, err = e.Steering.Resolve(ctx, q, &b.Block, b.next)
	} else {
		result, err = b.next.Resolve(ctx, q)
	}
	result.Lease.Narrow(pipeline.Lease{Terms: []pipeline.Term{deployed}})
	return result, err
}

// owner asks the stages after ours. A forwarder is asked by the client's protocol.
func (b *block) owner(ctx context.Context, name string, qtype uint16) (*dns.Msg, error) {
	reply, err := ask(ctx, b.next, selfByUDP, name, qtype)
	if err == nil && reply.Truncated {
		return ask(ctx, b.next, selfByTCP, name, qtype)
	}
	return reply, err
}

// screening marks a query that is sent through local data to see whether it comes out.
type screening struct {
	name    string
	arrived bool
}

type screeningKey struct{}

func (b *block) screened(ctx context.Context, name string, qtype uint16) (*dns.Msg, error) {
	if policies, q := policiesOf(b.config), ownQuery(selfByTCP, name, qtype); policies != nil && policies.BlocksAll(ctx, q) {
		return new(dns.Msg).SetRcode(q.Msg, dns.RcodeNameError), worker.ErrLocal
	}
	for _, first := range b.config.Handlers() {
		if first.Name() == directive {
			break
		}
		if slices.Contains(localData, first.Name()) {
			mark := &screening{name: name + "."}
			reply, _ := ask(context.WithValue(ctx, screeningKey{}, mark), chain.Next(first), selfByTCP, name, qtype)
			if !mark.arrived {
				return reply, worker.ErrLocal
			}
			break
		}
	}
	return b.owner(ctx, name, qtype)
}

func ownQuery(from net.Addr, name string, qtype uint16) pipeline.Query {
	msg, conn := new(dns.Msg).SetQuestion(name+".", qtype).SetEdns0(pipeline.UDPSize, true), chain.Unconnected(from, from)
	return pipeline.Query{Msg: msg, Asked: name + ".", Client: chain.Remote(conn).Addr(), Conn: conn}
}

func ask(ctx context.Context, stage pipeline.Stage, from net.Addr, name string, qtype uint16) (*dns.Msg, error) {
	q := ownQuery(from, name, qtype)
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
