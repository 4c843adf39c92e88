package plugin

import (
	"context"
	"errors"
	"net"
	"slices"

	"github.com/coredns/coredns/core/dnsserver"
	coredns "github.com/coredns/coredns/plugin"
	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/steering"
	"github.com/activedns/activedns/plugin/internal/networks"
	"github.com/activedns/activedns/worker"
)

const ednsSize = 1232

// localData names the plugins that answer or rename queries before they reach us.
var localData = []string{"rewrite", "template", "hosts", "file", "auto", "secondary"}

// chain lets the engine ask the other plugins of one server block.
type chain struct {
	block  *steering.Block
	config *dnsserver.Config
	next   coredns.Handler
}

func newChain(index int, config *dnsserver.Config, admitted *networks.List) *chain {
	ch := &chain{config: config}
	ch.block = &steering.Block{Index: index, Owner: ch.owner, Screened: ch.screened, Owns: admitted.Owns}
	return ch
}

func (ch *chain) owner(ctx context.Context, name string, qtype uint16) (*dns.Msg, error) {
	if ch.next == nil {
		return nil, errors.New("neither recurse nor forward follows activedns")
	}
	reply, err := ask(ctx, ch.next, &capture{}, name, qtype)
	if err == nil && reply.Truncated {
		return ask(ctx, ch.next, &capture{overTCP: true}, name, qtype)
	}
	return reply, err
}

// screening marks a query that is sent through local data to see whether it comes out.
type screening struct {
	name    string
	arrived bool
}

type screeningKey struct{}

func (ch *chain) screened(ctx context.Context, name string, qtype uint16) (*dns.Msg, error) {
	for _, first := range ch.config.Handlers() {
		if first.Name() == directive {
			break
		}
		if slices.Contains(localData, first.Name()) {
			mark := &screening{name: name}
			reply, _ := ask(context.WithValue(ctx, screeningKey{}, mark), first, &capture{overTCP: true}, name, qtype)
			if !mark.arrived {
				return reply, worker.ErrLocal
			}
			break
		}
	}
	return ch.owner(ctx, name, qtype)
}

func ask(ctx context.Context, h coredns.Handler, w *capture, name string, qtype uint16) (*dns.Msg, error) {
	query := new(dns.Msg).SetQuestion(name+".", qtype).SetEdns0(ednsSize, true)
	rcode, err := h.ServeDNS(ctx, w, query)
	switch {
	case w.reply != nil:
		return w.reply, nil
	case err != nil:
		return nil, err
	case coredns.ClientWrite(rcode):
		return nil, errors.New("the query was dropped")
	}
	return new(dns.Msg).SetRcode(query, rcode), nil
}

// capture is the ResponseWriter of a query that comes from this process.
type capture struct {
	overTCP bool
	reply   *dns.Msg
}

func (c *capture) LocalAddr() net.Addr {
	if c.overTCP {
		return &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)}
	}
	return &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)}
}

func (c *capture) WriteMsg(reply *dns.Msg) error {
	c.reply = reply.Copy() // a cache may go on to change its own
	return nil
}

func (c *capture) Write(packet []byte) (int, error) {
	reply := new(dns.Msg)
	if err := reply.Unpack(packet); err != nil {
		return 0, err
	}
	c.reply = reply
	return len(packet), nil
}

func (c *capture) RemoteAddr() net.Addr { return c.LocalAddr() }
func (*capture) Close() error           { return nil }
func (*capture) TsigStatus() error      { return nil }
func (*capture) TsigTimersOnly(bool)    {}
func (*capture) Hijack()                {}
