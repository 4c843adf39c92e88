// Package local answers the names that mean nothing on the internet, so that
// questions about them never leave the network (RFC 6761, RFC 6303).
package local

import (
	"fmt"
	"net"
	"slices"
	"strings"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/recursor/internal/names"
)

// TTL is that of every local record (RFC 6303 section 3).
const TTL = 10800

const (
	localhost  = "localhost."
	loopbackV4 = "1.0.0.127.in-addr.arpa."
)

var loopbackV6 = "1." + strings.Repeat("0.", 31) + "ip6.arpa."

// Zones is the zones that are answered here.
type Zones struct {
	// apexes says of each zone whether its own name exists.
	apexes map[string]bool
	except []string
}

// New returns the local zones, less the names within except. A private root may
// delegate the top-level names that are set aside for private use.
func New(privateRoot bool, except []string) *Zones {
	apexes := map[string]bool{
		"invalid.": false, // RFC 6761
		"onion.":   false, // RFC 7686
		"local.":   false, // RFC 6762 section 22.1
		"alt.":     false, // RFC 9476
	}
	if !privateRoot {
		apexes["test."], apexes["internal."] = false, false
	}
	for _, zone := range emptyZones() {
		apexes[zone] = true
	}
	return &Zones{apexes, except}
}

func emptyZones() []string {
	zones := []string{localhost, "home.arpa.", "resolver.arpa.", "service.arpa.", loopbackV6, "0" + loopbackV6[1:]} // RFC 8375, 9462, 9665
	v4 := []string{"0", "10", "127", "254.169", "168.192", "2.0.192", "100.51.198", "113.0.203", "255.255.255.255"}
	for i := 16; i < 32; i++ {
		v4 = append(v4, fmt.Sprint(i, ".172"))
	}
	for i := 64; i < 128; i++ {
		v4 = append(v4, fmt.Sprint(i, ".100")) // RFC 7793
	}
	for _, network := range v4 {
		zones = append(zones, network+".in-addr.arpa.")
	}
	for _, network := range []string{"d.f", "8.e.f", "9.e.f", "a.e.f", "b.e.f", "8.b.d.0.1.0.0.2"} {
		zones = append(zones, network+".ip6.arpa.")
	}
	return zones
}

// Answer returns the rcode and records for a local name, and nil for any other.
func (z *Zones) Answer(name string, qtype uint16) *dns.Msg {
	zone, exists := z.find(name)
	// The DS of a local zone is its parent's, and a validating client needs the
	// parent's proof that there is none (RFC 8375 section 4).
	if zone == "" || qtype == dns.TypeDS && name == zone && strings.HasSuffix(zone, ".arpa.") {
		return nil
	}
	header := func(owner string, rrtype uint16) dns.RR_Header {
		return dns.RR_Header{Name: owner, Rrtype: rrtype, Class: dns.ClassINET, Ttl: TTL}
	}
	soa := &dns.SOA{
		Hdr: header(zone, dns.TypeSOA), Ns: zone, Mbox: "nobody.invalid.",
		Serial: 1, Refresh: 3600, Retry: 1200, Expire: 604800, Minttl: TTL,
	}
	var records []dns.RR
	if name == zone && exists {
		records = append(records, soa, &dns.NS{Hdr: header(zone, dns.TypeNS), Ns: zone})
	}
	if zone == localhost {
		records = append(records,
			&dns.A{Hdr: header(name, dns.TypeA), A: net.IPv4(127, 0, 0, 1)},
			&dns.AAAA{Hdr: header(name, dns.TypeAAAA), AAAA: net.IPv6loopback})
	}
	if name == loopbackV4 || name == loopbackV6 {
		records = append(records, &dns.PTR{Hdr: header(name, dns.TypePTR), Ptr: localhost})
	}
	msg := new(dns.Msg)
	if records == nil && !names.Within(loopbackV4, name) {
		msg.Rcode = dns.RcodeNameError
	}
	msg.Answer = slices.DeleteFunc(records, func(rr dns.RR) bool { return rr.Header().Rrtype != qtype && qtype != dns.TypeANY })
	if len(msg.Answer) == 0 {
		msg.Ns = []dns.RR{soa}
	}
	return msg
}

func (z *Zones) find(name string) (zone string, exists bool) {
	for zone = name; zone != names.Root; zone = names.Parent(zone) {
		if exists, ok := z.apexes[zone]; ok {
			if slices.ContainsFunc(z.except, func(except string) bool { return names.Within(name, except) }) {
				break
			}
			return zone, exists
		}
	}
	return "", false
}
