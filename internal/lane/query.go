package lane

import (
	"bytes"
	"encoding/binary"
	"net/netip"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/dnsname"
	"github.com/activedns/activedns/internal/groups"
	"github.com/activedns/activedns/internal/pipeline"
)

const (
	// optSize is an OPT record with no options, and cookieOption ours.
	optSize, cookieOption = 11, 4 + pipeline.CookieSize
	// maxReply is the longest that is given.
	maxReply = pipeline.UDPSize + cookieOption
)

// The flags of a query that bear on its reply, as a key holds them.
const (
	flagRD = 1 << iota
	flagCD
	flagAD
	flagEDNS
	flagDO
	// These count only on a stream, where they change the length of the padding.
	flagCookie
	flagPadding
	flagKeepalive
)

// query is a packet, which the lane can answer if it is of the plain kind.
type query struct {
	packet []byte
	client netip.AddrPort
	plain  bool // the rest is set only if it is

	size              uint16 // the EDNS buffer size, as it was written
	nameSize, keySize uint16
	options           byte   // the flags that count on a stream
	cookie            []byte // nil if it has none
	class             *groups.Class
	network           netip.Prefix // see groups.Table.Apart
	// The key is the name in lower case, the type, the flags, the lane, the class of the
	// client and perhaps its network.
	buffer [dnsname.MaxWire + 2 + 1 + 2 + 4 + 17]byte
}

// parse reports whether the packet is of that kind. Anything that CoreDNS might
// refuse or treat specially is left to it.
func (q *query) parse(packet []byte) bool {
	q.packet, q.plain = packet, false
	if len(packet) < pipeline.HeaderSize+5 || packet[2]&0xF8 != 0 || // a response, or another opcode
		string(packet[4:11]) != "\x00\x01\x00\x00\x00\x00\x00" || packet[11] > 1 {
		return false
	}
	body := packet[pipeline.HeaderSize:]
	end := 0
	for body[end] != 0 {
		if body[end] > dnsname.MaxLabel {
			return false
		}
		end += int(body[end]) + 1
		if end >= dnsname.MaxWire || end+5 > len(body) {
			return false
		}
	}
	end++
	if binary.BigEndian.Uint16(body[end+2:]) != dns.ClassINET {
		return false
	}
	flags := packet[2]&0x01*flagRD | packet[3]>>4&1*flagCD | packet[3]>>5&1*flagAD
	rest := body[end+4:]
	q.size, q.options, q.cookie = 0, 0, nil
	if packet[11] == 1 {
		if !q.parseOPT(rest) {
			return false
		}
		q.size, flags = binary.BigEndian.Uint16(rest[3:]), flags|flagEDNS|rest[7]>>7*flagDO
	} else if len(rest) > 0 {
		return false
	}

	for i, c := range body[:end] {
		if 'A' <= c && c <= 'Z' {
			c += 'a' - 'A'
		}
		q.buffer[i] = c
	}
	q.buffer[end], q.buffer[end+1], q.buffer[end+2] = body[end], body[end+1], flags
	q.plain, q.nameSize = true, uint16(end)
	return true
}

// classify completes the key.
func (q *query) classify(l *Lane) {
	q.class = l.classes.Of(q.client.Addr())
	q.network = l.classes.Apart(q.class, q.client.Addr())
	if l.streams {
		q.buffer[q.nameSize+2] |= q.options
	}
	key := binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint16(q.buffer[:q.nameSize+3], l.id), q.class.Key)
	if q.network.IsValid() {
		addr := q.network.Addr().As16()
		key = append(append(key, addr[:]...), byte(q.network.Bits()))
	}
	q.keySize = uint16(len(key))
}

// parseOPT reports whether record is an OPT of version 0, with only such options
// as bear on no reply that is leased, and perhaps a cookie.
func (q *query) parseOPT(record []byte) bool {
	if len(record) < optSize || string(record[:3]) != "\x00\x00\x29" || record[5] != 0 || record[6] != 0 ||
		int(binary.BigEndian.Uint16(record[9:])) != len(record)-optSize {
		return false
	}
	// Codes from here up have no meaning to miekg/dns, so it cannot find fault with them.
	const firstUnknown = 256
	for options := record[optSize:]; len(options) > 0; {
		if len(options) < 4 {
			return false
		}
		code, length := binary.BigEndian.Uint16(options), 4+int(binary.BigEndian.Uint16(options[2:]))
		switch {
		case length > len(options):
			return false
		case code == dns.EDNS0COOKIE && q.cookie == nil && pipeline.SoundCookie(length-4):
			q.cookie, q.options = options[4:length], q.options|flagCookie
		case code == dns.EDNS0PADDING:
			q.options |= flagPadding
		case code == dns.EDNS0TCPKEEPALIVE && length == 4:
			q.options |= flagKeepalive
		case code >= firstUnknown:
		default:
			return false
		}
		options = options[length:]
	}
	return true
}

func (q *query) key() []byte { return q.buffer[:q.keySize] }

// name is as the client spelled it.
func (q *query) name() []byte { return q.packet[pipeline.HeaderSize:][:q.nameSize] }

func (q *query) qtype() uint16 { return binary.BigEndian.Uint16(q.buffer[q.nameSize:]) }

// askedIn reports whether a reply repeats the query's question.
func (q *query) askedIn(reply []byte) bool {
	return bytes.Equal(reply[4:6], q.packet[4:6]) && bytes.HasPrefix(reply[pipeline.HeaderSize:], q.packet[pipeline.HeaderSize:][:q.nameSize+4])
}
