package pipeline

import (
	"net"
	"slices"

	"github.com/miekg/dns"
)

// chatty are the UDP ports of services that reply to anything. An error that is sent to
// one could go back and forth without end.
var chatty = []int{7, 13, 19, 37, 464}

// Request is a client's packet and the way back. It is the ResponseWriter of our own
// listeners, on every transport.
type Request struct {
	Link
	Packet        []byte
	Local, Remote net.Addr
	Send          func(reply []byte) error

	signed bool
}

// Accept returns the query, or nil if the packet is not for a handler. It has then sent
// the reply that is due, if any is.
func (r *Request) Accept() *dns.Msg {
	query, rcode := Read(r.Packet)
	if query == nil {
		return nil
	}
	if rcode == dns.RcodeSuccess && len(query.Question) == 1 {
		r.signed = query.IsTsig() != nil
		return query
	}
	if from, ok := r.Remote.(*net.UDPAddr); ok && r.Transport == UDP && slices.Contains(chatty, from.Port) {
		return nil
	}
	e := Open(query, r.Link)
	if rcode == dns.RcodeSuccess {
		rcode = e.Fault
	}
	_ = r.settle(e, new(dns.Msg).SetRcode(query, rcode)) // nobody else could be told
	return nil
}

// WriteMsg is for a reply that no Envelope has settled. One that is signed goes as it is.
func (r *Request) WriteMsg(reply *dns.Msg) error {
	if reply.IsTsig() == nil {
		query, _ := Read(r.Packet) // the handler may have changed its own
		return r.settle(Open(query, r.Link), reply)
	}
	wire, err := reply.Pack()
	if err != nil {
		return err
	}
	return r.Send(wire)
}

func (r *Request) settle(e Envelope, reply *dns.Msg) error {
	wire, _, err := e.Pack(reply)
	if err != nil {
		return err
	}
	return r.Send(wire)
}

// Query returns the packet.
func (r *Request) Query() []byte { return r.Packet }

// Write sends a packed reply.
func (r *Request) Write(wire []byte) (int, error) { return len(wire), r.Send(wire) }

// LocalAddr implements dns.ResponseWriter.
func (r *Request) LocalAddr() net.Addr { return r.Local }

// RemoteAddr implements dns.ResponseWriter.
func (r *Request) RemoteAddr() net.Addr { return r.Remote }

// Close does nothing: other queries may share the connection.
func (*Request) Close() error { return nil }

// TsigTimersOnly does nothing.
func (*Request) TsigTimersOnly(bool) {}

// Hijack does nothing.
func (*Request) Hijack() {}

// TsigStatus knows no key, since our listeners are not used where CoreDNS has any.
func (r *Request) TsigStatus() error {
	if r.signed {
		return dns.ErrSecret
	}
	return nil
}
