package worker

import (
	"context"
	"errors"
	"hash/crc32"
	"net/netip"
	"slices"
	"strings"

	"github.com/miekg/dns"
	"golang.org/x/net/publicsuffix"

	"github.com/activedns/activedns/internal/clock"
	"github.com/activedns/activedns/internal/dnsclient"
	"github.com/activedns/activedns/internal/dnsname"
	"github.com/activedns/activedns/internal/shard"
	"github.com/activedns/activedns/internal/subnet"
	"github.com/activedns/activedns/table"
)

const (
	maxZoneLookups = 6 // NS lookups in search of a target's zone
	maxServerNames = 4 // of a zone's servers, whose addresses are looked up
	enoughServers  = 2 // with an address; no more are looked up
)

// authority is a zone and the addresses of some of its servers.
type authority struct {
	zone    string
	servers []netip.Addr
}

// nameServers finds the servers of zones, and asks them at a pace.
type nameServers struct {
	cfg   *Config
	paces shard.Set[netip.Prefix, clock.Queue]
}

func (s *nameServers) askServer(ctx context.Context, server dnsclient.Server, query *dns.Msg) (*dns.Msg, error) {
	if !s.paces.Of(subnet.Of(server.Addr.Addr())).WaitGap(ctx, nil) {
		return nil, ctx.Err()
	}
	ctx, cancel := context.WithTimeout(ctx, dnsclient.ReplyWait)
	defer cancel()
	return s.cfg.DNS.Exchange(ctx, server, query)
}

// findAuthority goes through the next plugin, so it works with recurse and with
// forward. Nothing is kept: a zone's former servers may still list drained hosts.
func (s *nameServers) findAuthority(ctx context.Context, target table.Key) authority {
	// Local data may hold a target's addresses and nothing else of it.
	if _, err := s.cfg.Lookup(ctx, target.Name, target.Family.Type()); err != nil {
		return authority{}
	}
	zone, names := s.findZone(ctx, target.Name)
	if len(names) == 0 {
		return authority{}
	}
	// Targets spread over the servers of their zone.
	slices.Sort(names)
	first := int(crc32.ChecksumIEEE([]byte(target.Name)) % uint32(len(names)))
	names = slices.Concat(names[first:], names[:first])

	var same, other []netip.Addr
	usable := 0
	for _, name := range names[:min(len(names), maxServerNames)] {
		before := len(same) + len(other)
		same = append(same, s.serverAddr(ctx, table.Key{Name: name, Family: target.Family})...)
		other = append(other, s.serverAddr(ctx, table.Key{Name: name, Family: table.IPv6 - target.Family})...)
		if len(same)+len(other) > before {
			usable++
		}
		if usable == enoughServers {
			break
		}
	}
	// The target's family is known to work: its addresses have been probed.
	return authority{zone, append(same, other...)}
}

// findZone returns the nearest zone around a name, and the names of its servers.
// It stops short of the registries, which have no use for a subnet.
func (s *nameServers) findZone(ctx context.Context, name string) (zone string, servers []string) {
	for range maxZoneLookups {
		if suffix, icann := publicsuffix.PublicSuffix(name); icann && suffix == name || !strings.Contains(name, ".") {
			break
		}
		reply, err := s.cfg.Lookup(ctx, name, dns.TypeNS)
		if errors.Is(err, ErrLocal) {
			break
		}
		if err != nil {
			reply = new(dns.Msg) // some load balancers answer nothing but addresses
		}
		for _, rr := range reply.Answer {
			if ns, ok := rr.(*dns.NS); ok && dnsname.Plain(ns.Hdr.Name) == name && ns.Ns != "." {
				servers = append(servers, dnsname.Plain(ns.Ns))
			}
		}
		if len(servers) > 0 {
			return name, servers
		}
		name = above(name, reply)
	}
	return "", nil
}

// above returns the zone that a negative reply names, or else the name's parent.
func above(name string, reply *dns.Msg) string {
	for _, rr := range reply.Ns {
		if soa, ok := rr.(*dns.SOA); ok && len(reply.Answer) == 0 && strings.HasSuffix(name, "."+dnsname.Plain(soa.Hdr.Name)) {
			return dnsname.Plain(soa.Hdr.Name)
		}
	}
	_, parent, _ := strings.Cut(name, ".")
	return parent
}

// serverAddr returns one address of a name server, or none. Anybody can publish
// a zone whose servers are inside our network.
func (s *nameServers) serverAddr(ctx context.Context, server table.Key) []netip.Addr {
	reply, err := s.cfg.Lookup(ctx, server.Name, server.Family.Type())
	if err != nil {
		return nil
	}
	for _, addr := range table.ReadAnswer(reply, server).Addrs {
		if s.cfg.Policy.Admits(addr) && !s.cfg.Policy.Internal(addr) {
			return []netip.Addr{addr}
		}
	}
	return nil
}
