package pipeline

import (
	"encoding/binary"

	"github.com/miekg/dns"
)

// The sections of a message that hold records.
const (
	Answer = iota
	Authority
	Additional
)

// Record is the place of one in a packet.
type Record struct {
	Section, Index int
	Type           uint16
	// Owner is where its name begins. Its class, TTL and length are the 2, 4 and 2 bytes before Data.
	Owner, Data, End int
}

// Walk shows each record of a packet to a function, without unpacking it. It reports
// whether the packet holds all that its header promises.
func Walk(packet []byte, each func(Record)) bool {
	if len(packet) < HeaderSize {
		return false
	}
	word := func(at int) int { return int(binary.BigEndian.Uint16(packet[at:])) }
	at := HeaderSize
	for range word(4) {
		at = skipName(packet, at) + 4
		if at > len(packet) {
			return false
		}
	}
	for section := range Additional + 1 {
		for i := range word(6 + 2*section) {
			data := skipName(packet, at) + 10
			if data > len(packet) || data+word(data-2) > len(packet) {
				return false
			}
			r := Record{Section: section, Index: i, Type: uint16(word(data - 10)), Owner: at, Data: data, End: data + word(data-2)}
			each(r)
			at = r.End
		}
	}
	return true
}

// skipName returns a place past the packet if the name does not end in it.
func skipName(packet []byte, at int) int {
	const pointer = 0xC0
	for ; at < len(packet) && packet[at] != 0; at += int(packet[at]) + 1 {
		if packet[at] >= pointer {
			return at + 2
		}
	}
	return at + 1
}

// Read unpacks a client's packet. It returns nil for one that gets no reply at all. With
// an rcode other than zero, the query holds only what that reply needs of it.
func Read(packet []byte) (query *dns.Msg, rcode int) {
	const response = 0x80
	if len(packet) < HeaderSize || packet[2]&response != 0 {
		return nil, 0
	}
	var counts [Additional + 1]int
	var opt Record
	opts := 0
	whole := Walk(packet, func(r Record) {
		counts[r.Section]++
		if r.Type == dns.TypeOPT {
			opt, opts = r, opts+1
		}
	})
	opcode, questions := int(packet[2]>>3&0xF), binary.BigEndian.Uint16(packet[4:])
	switch {
	case opts > 1 || opts == 1 && (opt.Section != Additional || packet[opt.Owner] != 0): // RFC 6891 section 6.1
		rcode = dns.RcodeFormatError
	case opts == 1 && packet[opt.Data-5] != 0: // its options may be of a form that we do not know
		rcode = dns.RcodeBadVers
	case opcode != dns.OpcodeQuery && opcode != dns.OpcodeNotify:
		rcode = dns.RcodeNotImplemented
	// A NOTIFY may have an SOA as its answer, an IXFR one as its authority, and any query a signature.
	case !whole || questions > 1 || counts[Answer] > 1 || counts[Authority] > 1 || counts[Additional] > 2:
		rcode = dns.RcodeFormatError
	default:
		query = new(dns.Msg)
		if query.Unpack(packet) == nil {
			return query, dns.RcodeSuccess
		}
		rcode = dns.RcodeFormatError
	}
	return outline(packet, opt), rcode
}

// outline is the header of a query, its question if that is sound, and a bare OPT record.
func outline(packet []byte, opt Record) *dns.Msg {
	query := new(dns.Msg)
	_ = query.Unpack(packet[:HeaderSize]) // a header alone always unpacks
	name, end, err := dns.UnpackDomainName(packet, HeaderSize)
	if err == nil && binary.BigEndian.Uint16(packet[4:]) == 1 && end+4 <= len(packet) {
		query.Question = []dns.Question{{Name: name, Qtype: binary.BigEndian.Uint16(packet[end:]), Qclass: binary.BigEndian.Uint16(packet[end+2:])}}
	}
	if opt.Type == dns.TypeOPT {
		query.SetEdns0(binary.BigEndian.Uint16(packet[opt.Data-8:]), packet[opt.Data-4]&0x80 != 0)
	}
	return query
}
