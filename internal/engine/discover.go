package engine

import (
	"net"
	"net/netip"

	"github.com/activedns/activedns/internal/dnsclient"
	"github.com/activedns/activedns/internal/subnet"
	"github.com/activedns/activedns/selector"
	"github.com/activedns/activedns/worker"
)

// Discover is the option of that name.
type Discover struct {
	ECS      bool
	Networks []netip.Prefix // ours, as the internet sees them
}

// Public reports whether the network of an address may stand in a client-subnet
// option. A private one never may, even where it is allowed to be served.
func Public(policy *selector.Policy, addr netip.Addr) bool {
	return addr.IsGlobalUnicast() && !addr.Is4In6() && !addr.IsPrivate() && !subnet.Shared.Contains(addr) && !policy.Special(addr)
}

func (e *Engine) discovery() *worker.Discovery {
	if !e.Config.Discover.ECS {
		return nil
	}
	return &worker.Discovery{
		Networks: e.Config.Discover.Networks, Sender: e.sender, Cycle: e.Config.Names.Cycle,
		Public:   func(addr netip.Addr) bool { return Public(&e.Config.Policy, addr) },
		Client:   func(addr netip.Addr) bool { return e.Steering.Owns(addr) },
		MayLeave: func(name string) bool { return e.Config.Policy.Screen(name) == "" },
	}
}

// sender returns the address that a query to a name server leaves from.
func (e *Engine) sender(server netip.Addr) netip.Addr {
	for _, addr := range e.Config.Sources {
		if addr.Is4() == server.Is4() {
			return addr
		}
	}
	if e.client == nil {
		return netip.Addr{}
	}
	// Connecting a UDP socket only looks up the route, and sends nothing.
	conn, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(netip.AddrPortFrom(server, dnsclient.Port)))
	if err != nil {
		return netip.Addr{}
	}
	defer conn.Close()
	return conn.LocalAddr().(*net.UDPAddr).AddrPort().Addr().Unmap()
}
