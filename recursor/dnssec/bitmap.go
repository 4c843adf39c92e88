package dnssec

import (
	"encoding/hex"

	"github.com/miekg/dns"
)

// parsed reads an NSEC or NSEC3 record that is held as bytes, because its bitmap has
// trailing zeros or an empty block. RFC 4034 section 4.1.2 forbids those, but signers
// make them, and sign them as they are. Any other record is returned as it is.
func parsed(rr dns.RR) dns.RR {
	opaque, ok := rr.(*dns.RFC3597)
	if !ok {
		return rr
	}
	data, _ := hex.DecodeString(opaque.Rdata)
	start := bitmapStart(opaque.Hdr.Rrtype, data)
	if start <= 0 || start > len(data) {
		return rr
	}
	tidy, rest := data[:start:start], data[start:]
	for len(rest) >= 2 && len(rest) >= 2+int(rest[1]) {
		end := 2 + int(rest[1])
		if rest[1] > 0 {
			tidy = append(tidy, rest[:end]...)
		}
		rest = rest[end:]
	}
	header := opaque.Hdr
	header.Rdlength = uint16(len(tidy))
	if read, _, err := dns.UnpackRRWithHeader(header, tidy, 0); err == nil && len(rest) == 0 {
		return read
	}
	return rr
}

// bitmapStart returns zero if the data has none.
func bitmapStart(rrtype uint16, data []byte) int {
	const saltLength = 4 // its place, after the algorithm, the flags and the iterations
	switch {
	case rrtype == dns.TypeNSEC:
		if _, end, err := dns.UnpackDomainName(data, 0); err == nil {
			return end
		}
	case rrtype == dns.TypeNSEC3 && len(data) > saltLength:
		if hash := saltLength + 1 + int(data[saltLength]); hash < len(data) {
			return hash + 1 + int(data[hash])
		}
	}
	return 0
}
