package policy

import (
	"context"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/dnsname"
	"github.com/activedns/activedns/internal/pipeline"
	"github.com/activedns/activedns/internal/policy/rules"
)

const (
	// maxLookups bounds the questions that one query's name-server triggers may cause.
	maxLookups = 64
	// lookupWait is how long the servers of one name are waited for. What is known by then counts.
	lookupWait = 2 * time.Second
)

// servers is the name servers of every zone that a name is in, but for the root and the
// top-level domain, as in BIND. Both the parents' word and the zones' own count.
type servers struct {
	names    []string // in the order of their precedence
	addrs    []netip.Addr
	lookedUp bool // whether addrs has more than glue
}

func (j *judgement) serversOf(name string) *servers {
	if known := j.servers[name]; known != nil {
		return known
	}
	var zones []string
	for zone := name; rules.Parent(zone) != ""; zone = rules.Parent(zone) {
		zones = append(zones, zone)
	}
	slices.Reverse(zones) // a name of many labels must not use up the lookups before its domain's

	ctx, cancel := context.WithTimeout(j.ctx, lookupWait)
	defer cancel()
	found := new(servers)
	for _, zone := range zones {
		records := j.lookUp(ctx, zone, dns.TypeNS)
		if j.Delegation != nil {
			records = slices.Concat(records, j.Delegation(zone+"."))
		}
		for _, rr := range records {
			if ns, ok := rr.(*dns.NS); ok && dnsname.Plain(ns.Hdr.Name) == zone {
				found.names = append(found.names, dnsname.Plain(ns.Ns))
			}
		}
		found.addrs = append(found.addrs, addrsOf(&dns.Msg{Answer: records})...)
	}
	// The last in DNSSEC's order wins (draft-vixie-dnsop-dns-rpz section 5.5).
	slices.SortFunc(found.names, func(a, b string) int { return slices.Compare(reversed(b), reversed(a)) })
	found.names = slices.Compact(found.names)
	if j.servers == nil {
		j.servers = map[string]*servers{}
	}
	j.servers[name] = found
	return found
}

func reversed(name string) []string {
	labels := strings.Split(name, ".")
	slices.Reverse(labels)
	return labels
}

func (j *judgement) serverAddrs(name string) []netip.Addr {
	found := j.serversOf(name)
	if !found.lookedUp {
		ctx, cancel := context.WithTimeout(j.ctx, lookupWait)
		defer cancel()
		for _, qtype := range []uint16{dns.TypeA, dns.TypeAAAA} {
			for _, server := range found.names {
				found.addrs = append(found.addrs, addrsOf(&dns.Msg{Answer: j.lookUp(ctx, server, qtype)})...)
			}
		}
		found.lookedUp = true
	}
	return found.addrs
}

// lookUp does not validate: a zone must not get past its trigger by a bad signature.
func (j *judgement) lookUp(ctx context.Context, name string, qtype uint16) []dns.RR {
	j.lookups++
	if j.lookups > maxLookups {
		return nil
	}
	q := j.query
	q.Msg, q.Unsteered = new(dns.Msg).SetQuestion(name+".", qtype).SetEdns0(pipeline.UDPSize, false), true
	q.Msg.CheckingDisabled = true
	result, _ := j.Next.Resolve(ctx, q) // with no reply, nothing is known
	j.rest(result.Lease)
	if result.Reply == nil {
		return nil
	}
	return result.Reply.Answer
}
