package subnets

import (
	"net/netip"
	"testing"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/dnsclient"
	"github.com/activedns/activedns/internal/simnet"
	"github.com/activedns/activedns/internal/simnet/geo"
)

// askOwner asks a target's own name server on behalf of a subnet.
func askOwner(t *testing.T, w *World, target string, subnet netip.Prefix) (first netip.Addr, scope uint8) {
	t.Helper()
	query := new(dns.Msg).SetQuestion(target+".", simnet.FamilyOf(subnet.Addr()).Type())
	simnet.SetSubnet(query, subnet, 0)
	for _, addr := range w.DNSHosts() {
		reply, err := w.Exchange(t.Context(), dnsclient.Server{Addr: netip.AddrPortFrom(addr, 53)}, query)
		if err != nil || !reply.Authoritative {
			continue
		}
		for _, option := range reply.IsEdns0().Option {
			scope = option.(*dns.EDNS0_SUBNET).SourceScope
		}
		return netip.MustParseAddr(dns.Field(reply.Answer[0], 1)), scope
	}
	t.Fatalf("nobody serves %s", target)
	return first, 0
}

func TestOwnersMapBySubnetUnlessDeaf(t *testing.T) {
	for _, deaf := range []bool{false, true} {
		w := New(Options{Seed: 1, Sites: 1, Sparse: true, Deaf: deaf})
		name, edges := w.Names()[0], map[netip.Addr]bool{}
		target := w.Owner(name, simnet.IPv4).Target
		for at := range geo.Place(geo.Places) {
			v4, scope4 := askOwner(t, w, target, netip.PrefixFrom(plan.Block(at, 0).IPv4(0), 24))
			v6, scope6 := askOwner(t, w, target, netip.PrefixFrom(plan.Block(at, 0).IPv6(0), 48))
			edges[v4] = true
			if geo.BlockOf(v4) != geo.BlockOf(v6) || deaf != (scope4 == 0) || !deaf && scope6 != scope4+24 {
				t.Errorf("deaf %v: %v gets %v/%d and %v/%d", deaf, at, v4, scope4, v6, scope6)
			}
			if !w.Serves(v4, name) || w.RTT(v4) < w.Best(name, simnet.IPv4) {
				t.Errorf("%v does not serve %s, or is nearer than the best", v4, name)
			}
		}
		if deaf != (len(edges) == 1) {
			t.Errorf("deaf %v: all places together get %d edges", deaf, len(edges))
		}
	}
}

func TestCrowding(t *testing.T) {
	near := 0
	for at := range geo.Place(geo.Places) {
		if at.Away()/crowding <= 10 {
			near++
		}
	}
	sparse, crowded := New(Options{Sites: 1, Sparse: true}), New(Options{Sites: 1})
	name := sparse.Names()[0]
	if far, shrunk := sparse.Best(name, simnet.IPv4), crowded.Best(name, simnet.IPv4); near != 20 || shrunk != far/crowding {
		t.Errorf("%d places are within 10 ms, and %v becomes %v", near, far, shrunk)
	}
}
