package dnssec

import (
	"bytes"
	"encoding/binary"
	"slices"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/recursor/internal/names"
)

// Source returns the name whose records sig was made over: its owner, or the
// wildcard that the owner was expanded from (RFC 4035 section 5.3.2).
func Source(sig *dns.RRSIG) string {
	if int(sig.Labels) >= dns.CountLabel(sig.Hdr.Name) {
		return sig.Hdr.Name
	}
	return names.Wildcard(names.Suffix(sig.Hdr.Name, int(sig.Labels)))
}

// signedData returns the bytes that sig signs (RFC 4034 section 3.1.8.1).
func signedData(sig *dns.RRSIG, rdatas [][]byte) []byte {
	be := binary.BigEndian
	data := be.AppendUint16(make([]byte, 0, 512), sig.TypeCovered)
	data = append(data, sig.Algorithm, sig.Labels)
	data = be.AppendUint32(data, sig.OrigTtl)
	data = be.AppendUint32(data, sig.Expiration)
	data = be.AppendUint32(data, sig.Inception)
	data = be.AppendUint16(data, sig.KeyTag)
	data = append(data, names.Wire(dns.CanonicalName(sig.SignerName))...)
	owner := names.Wire(Source(sig))
	for _, rdata := range rdatas {
		data = append(data, owner...)
		data = be.AppendUint16(data, sig.TypeCovered)
		data = be.AppendUint16(data, dns.ClassINET)
		data = be.AppendUint32(data, sig.OrigTtl)
		data = be.AppendUint16(data, uint16(len(rdata)))
		data = append(data, rdata...)
	}
	return data
}

// canonical returns the data of the records in the form and order of RFC 4034
// section 6.
func canonical(records []dns.RR) ([][]byte, error) {
	rdatas := make([][]byte, len(records))
	for i, rr := range records {
		rr = dns.Copy(rr)
		for _, name := range foldedNames(rr) {
			*name = dns.CanonicalName(*name)
		}
		wire := make([]byte, dns.Len(rr)+1)
		end, err := dns.PackRR(rr, wire, 0, nil, false)
		if err != nil {
			return nil, err
		}
		rdatas[i] = wire[end-int(rr.Header().Rdlength) : end]
	}
	slices.SortFunc(rdatas, bytes.Compare)
	return slices.CompactFunc(rdatas, bytes.Equal), nil
}

// foldedNames returns the names in rr that are signed in lower case (RFC 4034
// section 6.2, less NSEC: RFC 6840 section 5.1).
func foldedNames(rr dns.RR) []*string {
	switch rr := rr.(type) {
	case *dns.NS:
		return []*string{&rr.Ns}
	case *dns.CNAME:
		return []*string{&rr.Target}
	case *dns.DNAME:
		return []*string{&rr.Target}
	case *dns.SOA:
		return []*string{&rr.Ns, &rr.Mbox}
	case *dns.PTR:
		return []*string{&rr.Ptr}
	case *dns.MX:
		return []*string{&rr.Mx}
	case *dns.SRV:
		return []*string{&rr.Target}
	case *dns.NAPTR:
		return []*string{&rr.Replacement}
	case *dns.KX:
		return []*string{&rr.Exchanger}
	case *dns.RP:
		return []*string{&rr.Mbox, &rr.Txt}
	case *dns.AFSDB:
		return []*string{&rr.Hostname}
	case *dns.RT:
		return []*string{&rr.Host}
	case *dns.PX:
		return []*string{&rr.Map822, &rr.Mapx400}
	case *dns.MINFO:
		return []*string{&rr.Rmail, &rr.Email}
	case *dns.MB:
		return []*string{&rr.Mb}
	case *dns.MD:
		return []*string{&rr.Md}
	case *dns.MF:
		return []*string{&rr.Mf}
	case *dns.MG:
		return []*string{&rr.Mg}
	case *dns.MR:
		return []*string{&rr.Mr}
	case *dns.SIG:
		return []*string{&rr.SignerName}
	case *dns.NXT:
		return []*string{&rr.NextDomain}
	}
	return nil
}
