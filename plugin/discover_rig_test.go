package plugin

import (
	"context"
	"fmt"
	"net/netip"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/dnsclient"
	"github.com/activedns/activedns/internal/environ"
	"github.com/activedns/activedns/internal/simnet"
	"github.com/activedns/activedns/internal/subnet"
)

const discover = "discover ecs"

// subnetQuery is one query of the worker to a name server.
type subnetQuery struct {
	at     time.Time
	server dnsclient.Server
	name   string
	subnet netip.Prefix // zero with no option
}

// subnetRig is a rig whose name servers map by client subnet as a test tells them to.
type subnetRig struct {
	*rig
	mu      sync.Mutex
	queries []subnetQuery
	maps    map[netip.Prefix]netip.Addr
	// tamper, if set, changes each reply last. An error loses it.
	tamper func(q subnetQuery, reply *dns.Msg) error
}

func simulateSubnets(t *testing.T, name string, test func(*subnetRig)) {
	simulate(t, name, func(r *rig) {
		s := &subnetRig{rig: r, maps: map[netip.Prefix]netip.Addr{}}
		defer environ.Use(environ.Env{DNS: s, Probes: r.World})()
		test(s)
	})
}

func echoOf(msg *dns.Msg) *dns.EDNS0_SUBNET {
	if options := msg.IsEdns0().Option; len(options) > 0 {
		return options[0].(*dns.EDNS0_SUBNET)
	}
	return nil
}

func recordOf(name string, addr netip.Addr) dns.RR {
	rr, _ := dns.NewRR(fmt.Sprintf("%s. 60 %s %s", name, map[bool]string{true: "A", false: "AAAA"}[addr.Is4()], addr))
	return rr
}

func (s *subnetRig) Exchange(ctx context.Context, server dnsclient.Server, query *dns.Msg) (*dns.Msg, error) {
	if query.RecursionDesired {
		return s.World.Exchange(ctx, server, query)
	}
	name := query.Question[0].Name
	q := subnetQuery{at: time.Now(), server: server, name: name[:len(name)-1]}
	if option := echoOf(query); option != nil {
		addr, _ := netip.AddrFromSlice(option.Address)
		q.subnet = netip.PrefixFrom(addr, int(option.SourceNetmask))
	}
	s.mu.Lock()
	s.queries = append(s.queries, q)
	edge, mapped := s.maps[q.subnet]
	s.mu.Unlock()

	reply, err := s.World.Exchange(ctx, server, query)
	if err != nil {
		return nil, err
	}
	if mapped {
		reply.Answer = []dns.RR{recordOf(q.name, edge)}
	}
	if s.tamper != nil {
		err = s.tamper(q, reply)
	}
	return reply, err
}

// direct has the name servers give edge to the network of client.
func (s *subnetRig) direct(client, edge netip.Addr) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.maps[subnet.Of(client)] = edge
}

// hidden publishes the site at a far edge, and gives a near one only to the far one's network.
func (s *subnetRig) hidden() (far, near netip.Addr) {
	far, near = s.host(80*ms), s.host(10*ms, site)
	s.Publish(simnet.Site{Name: site, Target: cdn, Addrs: list(far)})
	s.direct(far, near)
	return far, near
}

// neighbours publishes n sites near the campus, one host each, and returns them and the hidden site.
func (s *subnetRig) neighbours(n int) (names []string, hosts []netip.Addr) {
	for i := range n {
		names, hosts = append(names, fmt.Sprintf("www.town%d.com", i)), append(hosts, s.host(time.Duration(3+i)*ms))
		s.Publish(simnet.Site{Name: names[i], Addrs: hosts[i:]})
	}
	return append(names, site), hosts
}

// sent returns the queries for a name, or for all.
func (s *subnetRig) sent(name string) []subnetQuery {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(s.queries), func(q subnetQuery) bool { return name != "" && q.name != name })
}

func (s *subnetRig) expectSent(name string, want int) {
	s.Helper()
	if got := s.sent(name); len(got) != want {
		s.Fatalf("name servers got %d queries for %q, want %d: %v", len(got), name, want, got)
	}
}

func (s *subnetRig) nextCycle(cycle time.Duration) {
	time.Sleep(cycle)
	s.settle()
}

// override has the next plugin answer in its own way.
func (s *subnetRig) override(change func(q dns.Question, reply *dns.Msg)) {
	s.setUpstream(func(ctx context.Context, query *dns.Msg) (*dns.Msg, error) {
		reply, err := s.World.Exchange(ctx, s.Forwarder(), query)
		if err == nil {
			change(query.Question[0], reply)
		}
		return reply, err
	})
}
