package site

import (
	"net/netip"
	"slices"

	"github.com/gaissmai/bart"
)

// Everyone is all addresses of the two families.
var Everyone = []netip.Prefix{netip.MustParsePrefix("0.0.0.0/0"), netip.MustParsePrefix("::/0")}

// Clients is networks in the order of their addresses. The longest that holds a client
// decides, and a client in none is refused.
type Clients []Network

// Network is some clients and how they are answered.
type Network struct {
	Prefix netip.Prefix
	View   *View // nil refuses them
}

// Partition turns access rules of any precedence into Clients. It takes every network
// that the rules name. viewOf must answer for those addresses of a network that are in
// no longer one: for them, a rule matches if it holds the whole network.
func Partition(networks []netip.Prefix, viewOf func(netip.Prefix) *View) (clients Clients) {
	networks = slices.Concat(networks, Everyone)
	slices.SortFunc(networks, netip.Prefix.Compare)
	var wider bart.Table[*View]
	for _, network := range slices.Compact(networks) {
		inherited, _ := wider.LookupPrefix(network)
		if view := viewOf(network); view != inherited {
			wider.Insert(network, view)
			clients = append(clients, Network{network, view})
		}
	}
	return clients
}

// Within returns the clients that are also in one of some networks.
func (c Clients) Within(networks ...netip.Prefix) Clients {
	var table bart.Table[*View]
	all := slices.Clone(networks)
	for _, n := range c {
		table.Insert(n.Prefix, n.View)
		all = append(all, n.Prefix)
	}
	return Partition(all, func(p netip.Prefix) (view *View) {
		if slices.ContainsFunc(networks, func(n netip.Prefix) bool { return Holds(n, p) }) {
			view, _ = table.LookupPrefix(p)
		}
		return view
	})
}

// Holds reports whether all of one network lies in another.
func Holds(wide, narrow netip.Prefix) bool {
	return wide.Bits() <= narrow.Bits() && wide.Contains(narrow.Addr())
}

// Single returns the network of one address.
func Single(addr netip.Addr) netip.Prefix { return netip.PrefixFrom(addr, addr.BitLen()) }

// Longest returns the value for the longest network that holds another.
func Longest[V any](byNetwork map[netip.Prefix]V, p netip.Prefix) (value V, ok bool) {
	for bits := p.Bits(); bits >= 0 && !ok; bits-- {
		value, ok = byNetwork[netip.PrefixFrom(p.Addr(), bits).Masked()]
	}
	return value, ok
}

// Flat returns networks that hold exactly the clients that are admitted.
func (c Clients) Flat() (flat []netip.Prefix) {
	var walk func(p netip.Prefix, admitted bool, within Clients)
	walk = func(p netip.Prefix, admitted bool, within Clients) {
		within = slices.DeleteFunc(slices.Clone(within), func(n Network) bool { return !Holds(p, n.Prefix) })
		if len(within) > 0 && within[0].Prefix == p {
			admitted, within = within[0].View != nil, within[1:]
		}
		if len(within) > 0 {
			upper := p.Addr().AsSlice()
			upper[p.Bits()/8] |= 0x80 >> (p.Bits() % 8)
			addr, _ := netip.AddrFromSlice(upper)
			walk(netip.PrefixFrom(p.Addr(), p.Bits()+1), admitted, within)
			walk(netip.PrefixFrom(addr, p.Bits()+1), admitted, within)
		} else if admitted {
			flat = append(flat, p)
		}
	}
	for _, family := range Everyone {
		walk(family, false, c)
	}
	return flat
}
