package engine

import (
	"net"
	"net/netip"

	"github.com/activedns/activedns/selector"
	"github.com/activedns/activedns/table"
	"github.com/activedns/activedns/worker"
)

var sharedSpace = netip.MustParsePrefix("100.64.0.0/10") // RFC 6598

// Discover is the option of that name.
type Discover struct {
	ECS      bool
	Networks []netip.Prefix // ours, as the internet sees them
}

// Public reports whether the network of an address may stand in a client-subnet
// option. A private one never may, even where it is allowed to be served.
func Public(policy *selector.Policy, addr netip.Addr) bool {
	return addr.IsGlobalUnicast() && !addr.Is4In6() && !addr.IsPrivate() && !sharedSpace.Contains(addr) && !policy.Special(addr)
}

func (e *Engine) discovery() *worker.Discovery {
	if !e.cfg.Discover.ECS {
		return nil
	}
	return &worker.Discovery{
		Networks: e.cfg.Discover.Networks, Sender: e.sender, Cycle: e.cfg.Names.Cycle,
		Public:   func(addr netip.Addr) bool { return Public(&e.cfg.Policy, addr) },
		Client:   func(addr netip.Addr) bool { return e.Steering.Owns(addr) },
		MayLeave: func(name string) bool { return e.cfg.Policy.Screen(name) == "" },
	}
}

// sender returns the address that a query to a name server leaves from.
func (e *Engine) sender(server netip.Addr) netip.Addr {
	for _, addr := range e.cfg.Sources {
		if addr.Is4() == server.Is4() {
			return addr
		}
	}
	if e.client == nil {
		return netip.Addr{}
	}
	// Connecting a UDP socket only looks up the route, and sends nothing.
	conn, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(netip.AddrPortFrom(server, 53)))
	if err != nil {
		return netip.Addr{}
	}
	defer conn.Close()
	return conn.LocalAddr().(*net.UDPAddr).AddrPort().Addr().Unmap()
}

// discoveryWork tells of the name servers, all together, as if they were one resolver.
func discoveryWork(d worker.Discovered) *Resolver {
	answered := d.Tailored + d.Untailored
	return &Resolver{Name: table.SubnetSource, Asked: answered + d.Failed, Answered: answered}
}

// DiscoverySupply reports on the finds of discovery. It is nil while that is off.
func (e *Engine) DiscoverySupply() *Supply {
	r := e.Status().Discovery
	if r == nil {
		return nil
	}
	s := e.survey()
	return &Supply{*r, s.winning[r.Name], s.only[r.Name]}
}
