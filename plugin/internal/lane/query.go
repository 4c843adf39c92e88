package lane

import (
	"encoding/binary"

	"github.com/miekg/dns"
)

const (
	headerSize = 12
	maxName    = 255
	// maxQuery is as much of a packet as CoreDNS reads.
	maxQuery = dns.MinMsgSize
	// optSize is an OPT record with no options.
	optSize = 11
)

// The flags of a query that bear on its reply, as the last byte of a key holds them.
const (
	flagRD = 1 << iota
	flagCD
	flagAD
	flagEDNS
	flagDO
	// flagTight marks the reply for a client whose buffer is too small for it
	// without compression.
	flagTight
)

// query is a packet, which the lane can answer if it is of the plain kind.
type query struct {
	plain  bool // the rest is set only if it is
	length int
	name   []byte // as it was written, within the packet
	id     uint16
	size   uint16 // the EDNS buffer size, as it was written
	// key holds the name in lower case, the type and the flags.
	key    []byte
	buffer [maxName + 3]byte
}

// parse reports whether the packet is of that kind. Anything that CoreDNS might
// refuse or treat specially is left to it.
func (q *query) parse(packet []byte) bool {
	q.plain = false
	if len(packet) < headerSize+5 || packet[2]&0xF8 != 0 || // a response, or another opcode
		string(packet[4:11]) != "\x00\x01\x00\x00\x00\x00\x00" || packet[11] > 1 {
		return false
	}
	body := packet[headerSize:]
	end := 0
	for body[end] != 0 {
		if body[end] > 63 {
			return false
		}
		end += int(body[end]) + 1
		if end >= maxName || end+5 > len(body) {
			return false
		}
	}
	end++
	if binary.BigEndian.Uint16(body[end+2:]) != dns.ClassINET {
		return false
	}
	flags := packet[2]&0x01*flagRD | packet[3]>>4&1*flagCD | packet[3]>>5&1*flagAD
	rest := body[end+4:]
	q.size = 0
	if packet[11] == 1 {
		if !plainOPT(rest) {
			return false
		}
		q.size, flags = binary.BigEndian.Uint16(rest[3:]), flags|flagEDNS|rest[7]>>7*flagDO
	} else if len(rest) > 0 {
		return false
	}

	q.name, q.key = body[:end], q.buffer[:end+3]
	for i, c := range q.name {
		if 'A' <= c && c <= 'Z' {
			c += 'a' - 'A'
		}
		q.key[i] = c
	}
	q.key[end], q.key[end+1], q.key[end+2] = body[end], body[end+1], flags
	q.plain, q.length, q.id = true, len(packet), binary.BigEndian.Uint16(packet)
	return true
}

// plainOPT reports whether record is an OPT of version 0, with only such options
// as every plugin that the lane stands in for ignores.
func plainOPT(record []byte) bool {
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
		if length > len(options) || code != dns.EDNS0COOKIE && code != dns.EDNS0PADDING && code < firstUnknown {
			return false
		}
		options = options[length:]
	}
	return true
}

// room is the longest reply that the client takes.
func (q *query) room() int { return max(int(q.size), dns.MinMsgSize) }

func (q *query) flags() byte { return q.key[len(q.key)-1] }

func (q *query) qtype() uint16 { return binary.BigEndian.Uint16(q.key[len(q.key)-3:]) }

func (q *query) tighten() { q.key[len(q.key)-1] |= flagTight }
