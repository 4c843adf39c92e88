package edge

import (
	"context"
	"net"
	"net/netip"
	"strings"
	"time"

	"github.com/coredns/coredns/core/dnsserver"
	"github.com/coredns/coredns/request"
	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/observe"
	"github.com/activedns/activedns/internal/pipeline"
	"github.com/activedns/activedns/plugin/internal/chain"
	"github.com/activedns/activedns/plugin/internal/stock"
)

// exchange is one query of a client, from its coming in to its reply.
type exchange struct {
	*block
	query    pipeline.Query
	question dns.Question // as it came, whatever a rewrite makes of the query
	verbatim bool
	envelope pipeline.Envelope
	conn     dns.ResponseWriter // the transport's own
	record   observe.Record
	tally    *tally
}

// ours is a connection of our own listeners. It has the query as it came, and takes a packet.
type ours interface{ Query() []byte }

// reliable makes QUIC look like TCP to a plugin. Over UDP, forward would pass on a truncated reply.
type reliable struct {
	dns.ResponseWriter
	client netip.AddrPort
}

func (r reliable) RemoteAddr() net.Addr { return net.TCPAddrFromAddrPort(r.client) }

func (b *block) open(ctx context.Context, w dns.ResponseWriter, r *dns.Msg) *exchange {
	x := &exchange{block: b, verbatim: pipeline.Verbatim(r), conn: w, tally: &tally{prometheus: b.prometheus}}
	if scrubbing, ok := w.(*request.ScrubWriter); ok && !x.verbatim {
		x.conn = scrubbing.ResponseWriter
	}
	x.record = observe.Record{Began: time.Now(), Client: chain.Remote(w), Local: w.LocalAddr(), Context: ctx}
	if conn, ok := x.conn.(ours); ok {
		x.record.Query = conn.Query()
	} else if len(b.taps) > 0 {
		x.record.Query, _ = r.Pack() // CoreDNS does not hand on the packet
	}
	x.record.QuerySize = len(x.record.Query)
	if x.record.Query == nil {
		x.record.QuerySize = r.Len()
	}

	server, view := stock.Place(ctx)
	transport := transportOf(server, x.record.Local)
	if !x.verbatim {
		link := pipeline.Link{Transport: transport, Client: x.record.Client.Addr(), MaxSize: b.maxSize, Cookies: b.cookies}
		if s, ok := ctx.Value(dnsserver.Key{}).(*dnsserver.Server); ok {
			link.Idle = s.IdleTimeout
		}
		x.envelope = pipeline.Open(r, link)
	}
	if transport >= pipeline.HTTPS {
		w = reliable{w, x.record.Client}
	}
	x.question = r.Question[0]
	x.query = pipeline.Query{Msg: r, Asked: strings.ToLower(x.question.Name), Client: x.record.Client.Addr(), Transport: transport, Conn: w}
	opt := r.IsEdns0()
	x.tally.Exchange = stock.Exchange{Server: server, View: view, Name: x.query.Asked, Type: x.question.Qtype, DO: opt != nil && opt.Do()}
	return x
}

func transportOf(server string, local net.Addr) pipeline.Transport {
	switch scheme, _, _ := strings.Cut(server, "://"); scheme {
	case "tls":
		return pipeline.TLS
	case "quic":
		return pipeline.QUIC
	case "https", "https3", "grpc":
		return pipeline.HTTPS
	}
	if _, ok := local.(*net.UDPAddr); ok {
		return pipeline.UDP
	}
	return pipeline.TCP
}

func (x *exchange) failure(rcode int) *dns.Msg {
	reply := new(dns.Msg).SetRcode(x.query.Msg, rcode)
	reply.Question[0] = x.question
	return reply
}

// packed is a reply in the form that its transport takes: a packet, or else a message.
type packed struct {
	*dns.Msg
	wire  []byte
	whole bool // no record was left out of the packet
}

func (x *exchange) pack(reply *dns.Msg) packed {
	switch _, takesPackets := x.conn.(ours); {
	case x.verbatim:
		return packed{Msg: reply}
	case x.query.Transport >= pipeline.HTTPS && !takesPackets:
		return packed{Msg: x.envelope.Message(reply)}
	}
	wire, whole, err := x.envelope.Pack(reply)
	if err != nil {
		reply = x.failure(dns.RcodeServerFailure)
		wire, whole, _ = x.envelope.Pack(reply) // it holds nothing but the question, which was unpacked
	}
	return packed{reply, wire, whole}
}

func (x *exchange) send(reply packed) error {
	if reply.wire == nil {
		return x.conn.WriteMsg(reply.Msg)
	}
	_, err := x.conn.Write(reply.wire)
	return err
}
