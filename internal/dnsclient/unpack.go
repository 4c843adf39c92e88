package dnsclient

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"encoding/hex"
	"slices"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/dnsname"
)

const (
	headerSize = 12
	// recordFields is the type, class, TTL and length that follow a record's owner.
	recordFields = 10
	// unknownType is one that miekg/dns leaves as bytes.
	unknownType = dns.TypeReserved
)

// fragile reports whether miekg/dns may refuse or alter the data of this type. It
// drops the backslashes of a CAA or URI record, for example, and refuses a whole
// reply for an IPv4-mapped address among the hints of an HTTPS record.
func fragile(rrtype uint16) bool {
	switch rrtype {
	case dns.TypeCAA, dns.TypeURI, dns.TypeSVCB, dns.TypeHTTPS, dns.TypeAMTRELAY, dns.TypeISDN, dns.TypeAPL, dns.TypeCSYNC,
		dns.TypeNSEC, dns.TypeNSEC3:
		return true
	}
	return false
}

// suspect reports whether a record may have been altered. Denials are common, so their
// length decides: a bitmap with trailing zeros has become shorter.
func suspect(rr dns.RR) bool {
	const nsec3Fields = 6
	switch rr := rr.(type) {
	case *dns.NSEC:
		var name [dnsname.MaxWire]byte
		length, _ := dns.PackDomainName(rr.NextDomain, name[:], 0, nil, false)
		return int(rr.Hdr.Rdlength) > length+bitmapLength(rr.TypeBitMap)
	case *dns.NSEC3:
		return int(rr.Hdr.Rdlength) > nsec3Fields+int(rr.SaltLength)+int(rr.HashLength)+bitmapLength(rr.TypeBitMap)
	}
	return fragile(rr.Header().Rrtype)
}

// bitmapLength is that of the shortest bitmap of some sorted types (RFC 4034 section 4.1.2).
func bitmapLength(types []uint16) (length int) {
	for i, rrtype := range types {
		if i == len(types)-1 || types[i+1]>>8 != rrtype>>8 {
			length += 2 + int(rrtype&0xff)/8 + 1
		}
	}
	return length
}

// Unpack is msg.Unpack, except that a record which would not be packed again as
// it came is a *dns.RFC3597. Its signature then holds, and clients get what its
// zone published.
func Unpack(msg *dns.Msg, packet []byte) error {
	err := msg.Unpack(packet)
	if len(packet) < headerSize || err == nil && !slices.ContainsFunc(msg.Answer, suspect) && !slices.ContainsFunc(msg.Ns, suspect) {
		return err
	}
	masked, opaque := mask(packet)
	if len(opaque) == 0 {
		return err
	}
	if err := msg.Unpack(masked); err != nil {
		return err
	}
	i := 0
	for _, section := range [...][]dns.RR{msg.Answer, msg.Ns, msg.Extra} {
		for j := range section {
			if rr, ok := opaque[i]; ok {
				section[j] = rr
			}
			i++
		}
	}
	return nil
}

// salvage is Unpack for a server's reply, which may go wrong after all that matters: with
// junk in place of a record that it has counted, say. The reply then ends before the junk,
// if that leaves its whole answer, or with no answer its whole authority section.
func salvage(msg *dns.Msg, packet []byte) error {
	err := Unpack(msg, packet)
	if err == nil || len(packet) < headerSize {
		return err
	}
	masked, _ := mask(packet)
	at, sound := firstRecord(packet), 0
	for at > 0 && at < len(masked) {
		_, end, err := dns.UnpackRR(masked, at)
		if err != nil {
			break
		}
		at, sound = end, sound+1
	}
	needed := cmp.Or(binary.BigEndian.Uint16(packet[6:]), binary.BigEndian.Uint16(packet[8:]))
	if at == 0 || at > len(packet) || sound < int(needed) {
		return err
	}
	*msg = dns.Msg{}
	return Unpack(msg, packet[:at])
}

// firstRecord returns where the questions end, or zero.
func firstRecord(packet []byte) int {
	at := headerSize
	for range binary.BigEndian.Uint16(packet[4:]) {
		_, end, err := dns.UnpackDomainName(packet, at)
		if err != nil {
			return 0
		}
		at = end + 4 // the question's type and class
	}
	return at
}

func unpackReply(packet []byte, query *dns.Msg) (*dns.Msg, error) {
	reply := new(dns.Msg)
	if err := salvage(reply, packet); err != nil {
		return nil, err
	}
	if !answers(reply, query) {
		return nil, errMismatch
	}
	return reply, nil
}

// mask returns the records that must stay as bytes, by their place in the packet,
// and a copy of the packet in which they are of an unknown type.
func mask(packet []byte) (masked []byte, opaque map[int]dns.RR) {
	be := binary.BigEndian
	masked, opaque = bytes.Clone(packet), map[int]dns.RR{}
	at := firstRecord(packet)
	if at == 0 {
		return nil, nil
	}
	for i := 0; ; i++ {
		owner, fields, err := dns.UnpackDomainName(packet, at)
		start := fields + recordFields
		if err != nil || start > len(packet) {
			return masked, opaque
		}
		header := dns.RR_Header{
			Name: owner, Rrtype: be.Uint16(packet[fields:]), Class: be.Uint16(packet[fields+2:]),
			Ttl: be.Uint32(packet[fields+4:]), Rdlength: be.Uint16(packet[fields+8:]),
		}
		at = start + int(header.Rdlength)
		if at > len(packet) {
			return masked, opaque
		}
		if fragile(header.Rrtype) && !survives(header, packet[:at], start) {
			be.PutUint16(masked[fields:], unknownType)
			opaque[i] = &dns.RFC3597{Hdr: header, Rdata: hex.EncodeToString(packet[start:at])}
		}
	}
}

// survives reports whether the data from start on can be parsed and packed without loss.
func survives(header dns.RR_Header, packet []byte, start int) bool {
	rr, _, err := dns.UnpackRRWithHeader(header, packet, start)
	if err != nil {
		return false
	}
	wire := make([]byte, dns.Len(rr)+1)
	end, err := dns.PackRR(rr, wire, 0, nil, false)
	if err != nil {
		return false
	}
	data, again := packet[start:], wire[end-int(rr.Header().Rdlength):end]
	// A target grows if its server compressed it, and as bytes would point astray.
	hasTarget := header.Rrtype == dns.TypeSVCB || header.Rrtype == dns.TypeHTTPS || header.Rrtype == dns.TypeNSEC
	return bytes.Equal(again, data) || hasTarget && len(again) > len(data)
}
