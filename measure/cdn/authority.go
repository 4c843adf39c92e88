package cdn

import (
	"context"
	"errors"
	"net/netip"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/dnsclient"
	"github.com/activedns/activedns/internal/dnsname"
)

const (
	// maxNameServers is how many of a zone's are tried. Fewer are tried more often.
	maxNameServers = 3
	// maxReferrals bounds the way down from the nearest zone that a resolver shows.
	maxReferrals = 3
	// maxMisses is how many sites in a row may fail before a CDN's name servers
	// are given up. Many networks let no query out but their resolvers'.
	maxMisses = 3
)

// inquiry asks the name servers of one CDN.
type inquiry struct {
	*survey
	finder *resolver
	hosts  map[string][]string     // the name servers of each domain, if it is a zone
	addrs  map[string][]netip.Addr // the addresses of each of those
}

// learnTTLs asks the CDNs' own name servers for the TTL of each site.
func (s *survey) learnTTLs(ctx context.Context, sites []*site) {
	var done atomic.Int64
	groups := groupBy(sites, func(s *site) string { return s.cdn })
	s.each(ctx, len(groups), func(i int) {
		q := inquiry{s, s.resolvers[0], map[string][]string{}, map[string][]netip.Addr{}}
		misses := 0
		for _, site := range groups[i] {
			s.Progress("asking the CDNs for their TTLs", int(done.Add(1))-1, len(sites))
			for _, f := range families {
				if !site.has[f] || misses >= maxMisses {
					continue
				}
				if ttl, ok := q.ttl(ctx, site.final, f); ok {
					site.ttl[f], misses = ttl, 0
				}
			}
			if len(site.ttl) == 0 {
				misses++
			}
		}
	})
}

func (q inquiry) ttl(ctx context.Context, name string, f family) (uint32, bool) {
	query := dnsclient.NewQuery(name, f.qtype())
	query.RecursionDesired = false
	hosts := q.nameServers(ctx, name)
	for range 1 + maxReferrals {
		reply := q.askAny(ctx, hosts, query)
		if reply == nil {
			break
		}
		// A box that intercepts port 53 answers from a cache, and without this bit.
		if a := read(reply, name, f); reply.Authoritative {
			return a.ttl, len(a.addrs) > 0
		}
		hosts = targets(reply.Ns, func(zone string) bool { return dns.IsSubDomain(zone+".", name+".") })
	}
	return 0, false
}

// nameServers returns those of the nearest zone above a name. The load balancers
// of many CDNs answer no query for NS, so it may be a parent of the name's own.
func (q inquiry) nameServers(ctx context.Context, name string) []string {
	for top := registered(name); top != "" && name != ""; {
		if name != top {
			_, name, _ = strings.Cut(name, ".")
		}
		hosts, asked := q.hosts[name]
		if !asked {
			reply, _, err := q.exchange(ctx, q.finder.pacer, q.finder.via[ipv4], dnsclient.NewQuery(name, dns.TypeNS))
			if err == nil {
				hosts = targets(reply.Answer, func(zone string) bool { return zone == name })
			}
			if !errors.Is(err, errSilent) {
				q.hosts[name] = hosts
			}
		}
		if len(hosts) > 0 || name == top {
			return hosts
		}
	}
	return nil
}

func (q inquiry) askAny(ctx context.Context, hosts []string, query *dns.Msg) *dns.Msg {
	for i := 0; i < maxNameServers && len(hosts) > 0; i++ {
		for _, addr := range q.addresses(ctx, hosts[i%len(hosts)]) {
			if reply, _, err := q.exchange(ctx, q.authorities, dnsclient.At(addr), query); err == nil {
				return reply
			}
		}
	}
	return nil
}

// addresses returns one for each family that works here.
func (q inquiry) addresses(ctx context.Context, host string) []netip.Addr {
	addrs, asked := q.addrs[host]
	if asked {
		return addrs
	}
	for _, f := range families {
		if slices.ContainsFunc(q.result.Unmeasured, func(a absence) bool { return a.Family == f }) {
			continue
		}
		if a, _ := q.lookUp(ctx, q.finder, q.finder.via[f], host, f); len(a.addrs) > 0 && q.Admits(a.addrs[0]) {
			addrs = append(addrs, a.addrs[0])
		}
	}
	q.addrs[host] = addrs
	return addrs
}

// targets returns the first few hosts that NS records name for a wanted zone.
func targets(records []dns.RR, wanted func(zone string) bool) (hosts []string) {
	for _, rr := range records {
		if ns, ok := rr.(*dns.NS); ok && len(hosts) < maxNameServers && wanted(dnsname.Plain(ns.Hdr.Name)) {
			hosts = append(hosts, dnsname.Plain(ns.Ns))
		}
	}
	return hosts
}
