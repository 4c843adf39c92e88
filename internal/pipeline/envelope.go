package pipeline

import (
	"encoding/hex"
	"math"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/miekg/dns"
)

const (
	// HeaderSize is that of a message. The name of its question follows.
	HeaderSize = 12
	// paddingBlock is what the length of a padded reply is a multiple of (RFC 8467 section 4.1).
	paddingBlock = 468
	// keepaliveUnit is that of the idle timeout in a reply (RFC 7828 section 3.1).
	keepaliveUnit = 100 * time.Millisecond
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

// Link is the way that a query came, and what the server offers on it.
type Link struct {
	Transport Transport
	Client    netip.Addr
	MaxSize   uint16        // of a reply over UDP
	Idle      time.Duration // how long a connection stays open with no query
	Cookies   *Cookies      // nil if there are none
}

// Envelope is what a query says of the form of its reply. It settles EDNS, size,
// truncation, padding, cookies, letter case and the RA bit, whichever stage made the reply.
type Envelope struct {
	// Recursion says that the server offers it to this client.
	Recursion bool
	// Fault is the rcode of a query that must not be resolved, or else zero.
	Fault int

	name             string // as the client spelled it
	edns, do, padded bool
	size             uint16 // for the OPT record
	keepalive        uint16
	cookie           string
	room             int
}

// Open reads the envelope of a query, and puts its name into lower case. Every
// spelling then gets the same reply, which differs only in the question. It takes out
// the options that are meant for this server alone, so that no stage passes them on.
func Open(query *dns.Msg, link Link) Envelope {
	e := Envelope{size: link.MaxSize, room: dns.MaxMsgSize}
	if len(query.Question) == 0 {
		e.Fault = dns.RcodeFormatError
	} else {
		e.name = query.Question[0].Name
		query.Question[0].Name = strings.ToLower(e.name)
	}
	var offered uint16
	if opt := query.IsEdns0(); opt != nil {
		e.edns, e.do, offered = true, opt.Do(), opt.UDPSize()
		e.readOptions(opt.Option, link)
		opt.Option = slices.DeleteFunc(slices.Clone(opt.Option), oneHop)
		if slices.ContainsFunc(query.Extra, func(rr dns.RR) bool { return isOPT(rr) && rr != dns.RR(opt) }) {
			e.Fault = dns.RcodeFormatError // Read has found this, unless the listener is CoreDNS's
		}
	}
	if link.Transport == UDP {
		e.room = Room(min(offered, link.MaxSize))
	}
	return e
}

func (e *Envelope) readOptions(options []dns.EDNS0, link Link) {
	for _, option := range options {
		switch option := option.(type) {
		case *dns.EDNS0_PADDING:
			e.padded = link.Transport >= TLS // RFC 7830 sections 4 and 6
		case *dns.EDNS0_TCP_KEEPALIVE:
			if link.Transport == TCP || link.Transport == TLS {
				e.keepalive = uint16(min(link.Idle/keepaliveUnit, math.MaxUint16))
			}
		case *dns.EDNS0_COOKIE:
			if link.Cookies != nil {
				e.readCookie(option, link)
				link.Cookies = nil // only the first counts (RFC 7873 section 5.2)
			}
		}
	}
}

func (e *Envelope) readCookie(option *dns.EDNS0_COOKIE, link Link) {
	sent, _ := hex.DecodeString(option.Cookie) // which miekg/dns has encoded
	if !SoundCookie(len(sent)) {
		e.Fault = dns.RcodeFormatError
		return
	}
	now := link.Cookies.Now()
	cookie := link.Cookies.Make(sent, link.Client, now)
	e.cookie, e.Fault = hex.EncodeToString(cookie[:]), dns.RcodeSuccess
	checked := link.Cookies.Required && link.Transport == UDP
	if e.name == "" { // it asks for a cookie, or whether its own holds (section 5.4)
		checked = len(sent) > clientCookie
	}
	if checked && !link.Cookies.Valid(sent, link.Client, now) {
		e.Fault = dns.RcodeBadCookie
	}
}

// Room returns the longest reply over UDP for an EDNS buffer size, which is zero
// without EDNS (RFC 6891 section 6.2.3).
func Room(size uint16) int { return max(int(size), dns.MinMsgSize) }

// Pack returns the reply as the client gets it, and whether that holds all its records.
// Only one that proves too long is packed a second time. Over UDP, a cookie ends it.
func (e Envelope) Pack(reply *dns.Msg) (wire []byte, whole bool, err error) {
	reply = e.settle(reply)
	wire, err = reply.Pack()
	whole = len(wire) <= e.room
	if !whole {
		e.cut(reply)
		wire, err = reply.Pack()
	}
	if err == nil && e.respelled(reply) {
		// The records that are owned by the name point here.
		_, err = dns.PackDomainName(e.name, wire, HeaderSize, nil, false)
	}
	return wire, whole, err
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
		e.cut(reply)
	}
	return reply
}

// cut drops the additional records of an answer first, which is no truncation (RFC 2181
// section 9). A truncated answer keeps what fits, for the clients that never try TCP.
func (e Envelope) cut(reply *dns.Msg) {
	if len(reply.Answer) > 0 {
		reply.Extra = slices.DeleteFunc(reply.Extra, func(rr dns.RR) bool { return !isOPT(rr) })
	}
	reply.Truncate(e.room)
	reply.Compress = true
	if e.edns && reply.Len() > e.room { // a long extended error, say
		opt := reply.IsEdns0()
		opt.Option = slices.DeleteFunc(opt.Option, func(option dns.EDNS0) bool { return !oneHop(option) })
	}
}

func (e Envelope) respelled(reply *dns.Msg) bool {
	return len(reply.Question) > 0 && reply.Question[0].Name != e.name && strings.EqualFold(reply.Question[0].Name, e.name)
}

// settle leaves the stage's reply as it is, since a cache may share its parts.
func (e Envelope) settle(made *dns.Msg) *dns.Msg {
	reply := *made
	reply.Compress, reply.Zero = true, false
	reply.RecursionAvailable = reply.RecursionAvailable || e.Recursion
	reply.Extra = slices.DeleteFunc(slices.Clone(made.Extra), isOPT)
	if !e.edns {
		if reply.Rcode > 0xF {
			reply.Rcode = dns.RcodeServerFailure // only an OPT record could carry it
		}
		return &reply
	}
	opt := reply.SetEdns0(e.size, e.do).IsEdns0()
	if theirs := made.IsEdns0(); theirs != nil {
		opt.Option = slices.DeleteFunc(slices.Clone(theirs.Option), oneHop)
	}
	if e.cookie != "" {
		opt.Option = append(opt.Option, &dns.EDNS0_COOKIE{Code: dns.EDNS0COOKIE, Cookie: e.cookie})
	}
	if e.keepalive > 0 {
		opt.Option = append(opt.Option, &dns.EDNS0_TCP_KEEPALIVE{Code: dns.EDNS0TCPKEEPALIVE, Timeout: e.keepalive})
	}
	if e.padded {
		padding := new(dns.EDNS0_PADDING)
		opt.Option = append(opt.Option, padding)
		wire, _ := reply.Pack() // Len is too high for signatures, keys and escaped text
		length := len(wire)
		padding.Padding = make([]byte, max(min((paddingBlock-length%paddingBlock)%paddingBlock, e.room-length), 0))
	}
	return &reply
}

func isOPT(rr dns.RR) bool { return rr.Header().Rrtype == dns.TypeOPT }

// oneHop reports whether an option is between a client and its server alone.
func oneHop(option dns.EDNS0) bool {
	code := option.Option()
	return code == dns.EDNS0PADDING || code == dns.EDNS0COOKIE || code == dns.EDNS0TCPKEEPALIVE
}
