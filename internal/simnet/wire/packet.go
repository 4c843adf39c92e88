package wire

import (
	"encoding/binary"
	"net/netip"
	"slices"

	"github.com/activedns/activedns/internal/simnet"
)

const (
	protoICMP   = 1
	protoTCP    = 6
	protoUDP    = 17
	protoICMPv6 = 58

	flagSYN = 0x02
	flagRST = 0x04
	flagACK = 0x10

	ipv4Header = 20
	ipv6Header = 40
	udpHeader  = 8 // an ICMP echo's too
	tcpHeader  = 20
)

var echoTypes = map[byte][]byte{protoICMP: {8, 0}, protoICMPv6: {128, 129}}

// A packet is the parts of an IP packet that decide its fate.
type packet struct {
	kind     simnet.Packet
	from, to netip.AddrPort
	payload  []byte
}

// parse reads an echo, UDP or TCP packet. Others, such as the kernel's router
// solicitations and later fragments, are not carried.
func parse(raw []byte) (p packet, ok bool) {
	var size int
	var proto byte
	var from, to netip.Addr
	switch {
	case len(raw) >= ipv4Header && raw[0]>>4 == 4 && binary.BigEndian.Uint16(raw[6:])&0x1fff == 0:
		size, proto = max(int(raw[0]&0xf)*4, ipv4Header), raw[9]
		from, to = netip.AddrFrom4([4]byte(raw[12:])), netip.AddrFrom4([4]byte(raw[16:]))
	case len(raw) >= ipv6Header && raw[0]>>4 == 6:
		size, proto = ipv6Header, raw[6]
		from, to = netip.AddrFrom16([16]byte(raw[8:])), netip.AddrFrom16([16]byte(raw[24:]))
	default:
		return p, false
	}
	if len(raw) < size+udpHeader {
		return p, false
	}
	p.payload = raw[size:]
	fromPort, toPort := binary.BigEndian.Uint16(p.payload), binary.BigEndian.Uint16(p.payload[2:])
	switch {
	case slices.Contains(echoTypes[proto], p.payload[0]):
		p.kind, fromPort, toPort = simnet.Echo, 0, 0
	case proto == protoUDP:
		p.kind = simnet.Datagram
	case proto != protoTCP || len(p.payload) < tcpHeader:
		return p, false
	case p.payload[13]&flagSYN != 0:
		p.kind = simnet.Opening
	default:
		p.kind = simnet.Segment
	}
	p.from, p.to = netip.AddrPortFrom(from, fromPort), netip.AddrPortFrom(to, toPort)
	return p, true
}

// reset returns what a closed port replies to a TCP packet (RFC 9293 section
// 3.10.7.1), or nil if that is nothing.
func (p packet) reset() []byte {
	be := binary.BigEndian
	tcp := make([]byte, tcpHeader)
	be.PutUint16(tcp, p.to.Port())
	be.PutUint16(tcp[2:], p.from.Port())
	tcp[12] = tcpHeader / 4 << 4
	switch flags := p.payload[13]; {
	case flags&flagRST != 0:
		return nil
	case flags&flagACK != 0:
		copy(tcp[4:8], p.payload[8:])
		tcp[13] = flagRST
	default:
		be.PutUint32(tcp[8:], be.Uint32(p.payload[4:])+1)
		tcp[13] = flagRST | flagACK
	}
	addrs := append(p.to.Addr().AsSlice(), p.from.Addr().AsSlice()...)
	// The pseudo-headers of both families add up to the same sum.
	be.PutUint16(tcp[16:], checksum(slices.Concat(addrs, []byte{0, protoTCP, 0, tcpHeader}, tcp)))

	const hops = 64
	if p.to.Addr().Is6() {
		return slices.Concat([]byte{0x60, 0, 0, 0, 0, tcpHeader, protoTCP, hops}, addrs, tcp)
	}
	header := append([]byte{0x45, 0, 0, ipv4Header + tcpHeader, 0, 0, 0, 0, hops, protoTCP, 0, 0}, addrs...)
	be.PutUint16(header[10:], checksum(header))
	return append(header, tcp...)
}

// checksum is RFC 1071's, for an even number of bytes.
func checksum(data []byte) uint16 {
	var sum uint32
	for word := range slices.Chunk(data, 2) {
		sum += uint32(binary.BigEndian.Uint16(word))
	}
	for sum > 0xffff {
		sum = sum&0xffff + sum>>16
	}
	return ^uint16(sum)
}
