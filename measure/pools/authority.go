package pools

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strings"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/pipeline"
)

const (
	ttl            = 60
	maxNameServers = 4
	maxGlue        = 4 // addresses of one name server
)

// probeAddress ends each resolution. It is for documentation (RFC 5737), so a
// client that follows it reaches nobody.
var probeAddress = net.IP{192, 0, 2, 1}

// Authority is the zone's name server, which logs the queries for probes' names.
type Authority struct {
	zone string
	soa  dns.RR
	// fixed holds every name but the probes', and nothing for one that exists
	// only for the sake of a name below it (RFC 8020).
	fixed map[string][]dns.RR
}

// NewAuthority takes the zone's name servers as its parent lists them: NAME, or
// NAME=ADDR[,ADDR...] for one that is inside the zone.
func NewAuthority(zone string, nameServers []string) (*Authority, error) {
	zone, err := parseZone(zone)
	if err != nil {
		return nil, err
	}
	if !within(len(nameServers), maxNameServers) {
		return nil, fmt.Errorf("the zone needs from 1 to %d name servers", maxNameServers)
	}
	a := &Authority{zone: zone, fixed: map[string][]dns.RR{}}
	for _, text := range nameServers {
		if err := a.addNameServer(text); err != nil {
			return nil, fmt.Errorf("the name server %q: %w", text, err)
		}
	}
	a.soa = &dns.SOA{
		Hdr: rrHeader(zone, dns.TypeSOA), Ns: a.fixed[zone][0].(*dns.NS).Ns, Mbox: "hostmaster." + zone,
		Serial: 1, Refresh: 3600, Retry: 600, Expire: 86400, Minttl: ttl,
	}
	a.add(a.soa)
	return a, nil
}

func (a *Authority) addNameServer(text string) error {
	text, glue, hasGlue := strings.Cut(text, "=")
	name, err := parseHost(text)
	if err != nil {
		return err
	}
	if _, err := netip.ParseAddr(strings.TrimSuffix(name, ".")); err == nil {
		return errors.New("want the name in the zone's NS record, not an address")
	}
	a.add(&dns.NS{Hdr: rrHeader(a.zone, dns.TypeNS), Ns: name})
	switch inside := dns.IsSubDomain(a.zone, name); {
	case inside && !hasGlue:
		return errors.New("it is inside the zone, so write it as NAME=ADDR")
	case !inside && hasGlue:
		return errors.New("it is outside the zone, so its address is not ours to give")
	case !inside:
		return nil
	case strings.Count(glue, ",") >= maxGlue:
		return fmt.Errorf("it has more than %d addresses", maxGlue)
	}
	for text := range strings.SplitSeq(glue, ",") {
		addr, err := netip.ParseAddr(strings.TrimSpace(text))
		if err != nil {
			return fmt.Errorf("%q is not an IP address", text)
		}
		addr = plainAddr(addr)
		if addr.Is4() {
			a.add(&dns.A{Hdr: rrHeader(name, dns.TypeA), A: addr.AsSlice()})
		} else {
			a.add(&dns.AAAA{Hdr: rrHeader(name, dns.TypeAAAA), AAAA: addr.AsSlice()})
		}
	}
	return nil
}

func (a *Authority) add(rr dns.RR) {
	name := rr.Header().Name
	a.fixed[name] = dns.Dedup(append(a.fixed[name], rr), nil)
	for name != a.zone {
		_, name, _ = strings.Cut(name, ".")
		if _, ok := a.fixed[name]; !ok {
			a.fixed[name] = nil
		}
	}
}

// Answer returns the reply to a request that came from an address at a time.
func (a *Authority) Answer(log *Log, request *dns.Msg, from netip.Addr, at time.Time) *dns.Msg {
	reply := new(dns.Msg).SetReply(request)
	opt := request.IsEdns0()
	if opt != nil {
		reply.SetEdns0(pipeline.UDPSize, opt.Do())
	}
	reply.Rcode = a.screen(request)
	if reply.Rcode != dns.RcodeSuccess {
		return reply
	}
	question := request.Question[0]
	name := dns.CanonicalName(question.Name)
	records, exists := a.fixed[name]
	if probe, ok := parseProbeName(strings.TrimSuffix(name, "."+a.zone)); ok {
		records, exists = []dns.RR{a.recordOf(name, probe)}, true
		// Other types are a resolver's own business, such as the NS queries of
		// QNAME minimisation.
		if question.Qtype == dns.TypeA {
			log.record(entry{Query: &query{at.UTC(), probe, plainAddr(from), carriesSubnet(opt)}})
		}
	}
	reply.Authoritative, reply.Answer = true, matching(records, question)
	if len(reply.Answer) == 0 {
		reply.Ns = []dns.RR{dns.Copy(a.soa)}
	}
	if !exists {
		reply.Rcode = dns.RcodeNameError
	}
	return reply
}

func (a *Authority) screen(request *dns.Msg) (rcode int) {
	if request.Opcode != dns.OpcodeQuery {
		return dns.RcodeNotImplemented
	}
	if len(request.Question) != 1 {
		return dns.RcodeFormatError
	}
	if opt := request.IsEdns0(); opt != nil && opt.Version() != 0 {
		return dns.RcodeBadVers
	}
	q := request.Question[0]
	if q.Qclass != dns.ClassINET || q.Qtype == dns.TypeAXFR || q.Qtype == dns.TypeIXFR || !dns.IsSubDomain(a.zone, q.Name) {
		return dns.RcodeRefused
	}
	return dns.RcodeSuccess
}

// recordOf gives an alias without its target's address, or the resolver would
// have no second query to send.
func (a *Authority) recordOf(name string, probe probeName) dns.RR {
	if probe.step == 1 {
		return &dns.CNAME{Hdr: rrHeader(name, dns.TypeCNAME), Target: probe.atStep(2).in(a.zone)}
	}
	return &dns.A{Hdr: rrHeader(name, dns.TypeA), A: probeAddress}
}

// matching returns records under the name as it was spelt, for resolvers that
// vary its case. ANY gets one set (RFC 8482 section 4.1).
func matching(records []dns.RR, q dns.Question) []dns.RR {
	var answer []dns.RR
	for _, rr := range records {
		if q.Qtype == dns.TypeANY {
			q.Qtype = rr.Header().Rrtype
		}
		if kind := rr.Header().Rrtype; kind == q.Qtype || kind == dns.TypeCNAME {
			rr = dns.Copy(rr)
			rr.Header().Name = q.Name
			answer = append(answer, rr)
		}
	}
	return answer
}

func carriesSubnet(opt *dns.OPT) bool {
	if opt == nil {
		return false
	}
	for _, option := range opt.Option {
		if subnet, ok := option.(*dns.EDNS0_SUBNET); ok && subnet.SourceNetmask > 0 {
			return true
		}
	}
	return false
}

func rrHeader(name string, kind uint16) dns.RR_Header {
	return dns.RR_Header{Name: name, Rrtype: kind, Class: dns.ClassINET, Ttl: ttl}
}

func plainAddr(addr netip.Addr) netip.Addr { return addr.Unmap().WithZone("") }
