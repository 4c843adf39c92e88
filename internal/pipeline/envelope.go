package pipeline

import (
	"slices"
	"strings"

	"github.com/miekg/dns"
)

const (
	// HeaderSize is that of a message. The name of its question follows.
	HeaderSize = 12
	// paddingBlock is what the length of a padded reply is a multiple of (RFC 8467 section 4.1).
	paddingBlock = 468
)

// Transport is how a query came.
type Transport uint8

// The transports. Those from TLS on are encrypted.
const (
	UDP Transport = iota
	TCP
	TLS
	HTTPS
	QUIC
)

func (t Transport) String() string { return [...]string{"udp", "tcp", "tls", "https", "quic"}[t] }

// Envelope is what a query says of the form of its reply. It settles EDNS, size,
// truncation, padding, letter case and the RA bit, whichever stage made the reply.
type Envelope struct {
	// Recursion says that the server offers it to this client.
	Recursion bool

	name             string // as the client spelled it
	edns, do, padded bool
	size             uint16 // for the OPT record
	room             int
}

// Open reads the envelope of a query, and puts its name into lower case. Every
// spelling then gets the same reply, which differs only in the question. No reply
// over UDP is longer than maxSize.
func Open(query *dns.Msg, transport Transport, maxSize uint16) Envelope {
	e := Envelope{name: query.Question[0].Name, room: dns.MaxMsgSize}
	query.Question[0].Name = strings.ToLower(e.name)
	if opt := query.IsEdns0(); opt != nil {
		e.edns, e.do, e.size = true, opt.Do(), min(opt.UDPSize(), maxSize)
		e.padded = transport >= TLS && slices.ContainsFunc(opt.Option, isPadding) // RFC 7830 sections 4 and 6
	}
	if transport == UDP {
		e.room = Room(e.size)
	}
	return e
}

// Room returns the longest reply over UDP for an EDNS buffer size, which is zero
// without EDNS (RFC 6891 section 6.2.3).
func Room(size uint16) int { return max(int(size), dns.MinMsgSize) }

// Pack returns the reply as the client gets it. Only one that proves too long is
// packed a second time.
func (e Envelope) Pack(reply *dns.Msg) ([]byte, error) {
	reply = e.settle(reply)
	wire, err := reply.Pack()
	if len(wire) > e.room {
		reply.Truncate(e.room)
		wire, err = reply.Pack()
	}
	if err == nil && e.respelled(reply) {
		// The records that are owned by the name point here.
		_, err = dns.PackDomainName(e.name, wire, HeaderSize, nil, false)
	}
	return wire, err
}

// Message is Pack for a transport that does the packing itself.
func (e Envelope) Message(reply *dns.Msg) *dns.Msg {
	if e.respelled(reply) {
		reply = reply.Copy()
		for _, rr := range reply.Answer {
			if header := rr.Header(); header.Name == reply.Question[0].Name {
				header.Name = e.name
			}
		}
		reply.Question[0].Name = e.name
	}
	reply = e.settle(reply)
	if reply.Len() > e.room {
		reply.Truncate(e.room)
	}
	return reply
}

func (e Envelope) respelled(reply *dns.Msg) bool {
	return len(reply.Question) > 0 && reply.Question[0].Name != e.name && strings.EqualFold(reply.Question[0].Name, e.name)
}

// settle leaves the stage's reply as it is, since a cache may share its parts.
func (e Envelope) settle(made *dns.Msg) *dns.Msg {
	reply := *made
	reply.Compress = true
	reply.RecursionAvailable = reply.RecursionAvailable || e.Recursion
	reply.Extra = slices.DeleteFunc(slices.Clone(made.Extra), func(rr dns.RR) bool { return rr.Header().Rrtype == dns.TypeOPT })
	if !e.edns {
		if reply.Rcode > 0xF {
			reply.Rcode = dns.RcodeServerFailure // only an OPT record could carry it
		}
		return &reply
	}
	opt := reply.SetEdns0(e.size, e.do).IsEdns0()
	if theirs := made.IsEdns0(); theirs != nil {
		opt.Option = slices.DeleteFunc(slices.Clone(theirs.Option), isPadding)
	}
	if e.padded {
		padding := new(dns.EDNS0_PADDING)
		opt.Option = append(opt.Option, padding)
		length := reply.Len()
		padding.Padding = make([]byte, max(min((paddingBlock-length%paddingBlock)%paddingBlock, e.room-length), 0))
	}
	return &reply
}

func isPadding(option dns.EDNS0) bool { return option.Option() == dns.EDNS0PADDING }
