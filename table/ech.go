package table

import (
	"slices"

	"github.com/miekg/dns"
)

// UnknownECH stands for an ECH configuration that no one handshake can try.
const UnknownECH = "?"

// maxECH is several times a list with a post-quantum key.
const maxECH = 8 << 10

// CarriesECH reports whether a reply holds an HTTPS record with an encrypted
// ClientHello key. Only the addresses that its publisher chose hold that key.
// A record that could not be parsed may hold one.
func CarriesECH(reply *dns.Msg) bool { return ReadECH(reply) != "" }

// ReadECH returns the ECHConfigList of a reply's HTTPS records, or "" if they have
// none. It is UnknownECH if they differ in it, or send clients to another host or port.
func ReadECH(reply *dns.Msg) (config string) {
	for _, rr := range reply.Answer {
		switch found := echOf(rr); {
		case found == "":
		case config == "":
			config = found
		case config != found:
			return UnknownECH
		}
	}
	return config
}

func echOf(rr dns.RR) string {
	https, parsed := rr.(*dns.HTTPS)
	if !parsed {
		if rr.Header().Rrtype == dns.TypeHTTPS {
			return UnknownECH
		}
		return ""
	}
	i := slices.IndexFunc(https.Value, func(kv dns.SVCBKeyValue) bool { return kv.Key() == dns.SVCB_ECHCONFIG })
	if i < 0 {
		return ""
	}
	otherPort := slices.ContainsFunc(https.Value, func(kv dns.SVCBKeyValue) bool {
		port, ok := kv.(*dns.SVCBPort)
		return ok && port.Port != VerifyTLS.port()
	})
	otherHost := https.Target != "." && dns.CanonicalName(https.Target) != dns.CanonicalName(https.Hdr.Name)
	list, ok := https.Value[i].(*dns.SVCBECHConfig)
	if !ok || len(list.ECH) == 0 || len(list.ECH) > maxECH || otherPort || otherHost {
		return UnknownECH
	}
	return string(list.ECH)
}
