package dnsclient

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"slices"

	"github.com/miekg/dns"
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
	case dns.TypeCAA, dns.TypeURI, dns.TypeSVCB, dns.TypeHTTPS, dns.TypeAMTRELAY, dns.TypeISDN, dns.TypeAPL, dns.TypeCSYNC:
		return true
	}
	return false
}

// Unpack is msg.Unpack, except that a record which would not be packed again as
// it came is a *dns.RFC3597. Its signature then holds, and clients get what its
// zone published.
func Unpack(msg *dns.Msg, packet []byte) error {
	err := msg.Unpack(packet)
	isFragile := func(rr dns.RR) bool { return fragile(rr.Header().Rrtype) }
	if len(packet) < headerSize || err == nil && !slices.ContainsFunc(msg.Answer, isFragile) {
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

func unpackReply(packet []byte, query *dns.Msg) (*dns.Msg, error) {
	reply := new(dns.Msg)
	if err := Unpack(reply, packet); err != nil {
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
	at := headerSize
	for range be.Uint16(packet[4:]) {
		_, end, err := dns.UnpackDomainName(packet, at)
		if err != nil {
			return nil, nil
		}
		at = end + 4 // the question's type and class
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
	hasTarget := header.Rrtype == dns.TypeSVCB || header.Rrtype == dns.TypeHTTPS
	return bytes.Equal(again, data) || hasTarget && len(again) > len(data)
}
