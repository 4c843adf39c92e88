package simnet

import (
	"net/netip"

	"github.com/miekg/dns"

	"github.com/activedns/activedns/internal/simnet/geo"
)

// Family is IPv4 or IPv6.
type Family uint8

// The families.
const (
	IPv4 Family = iota
	IPv6
)

var families = [...]Family{IPv4, IPv6}

// FamilyOf returns the family of an address.
func FamilyOf(addr netip.Addr) Family {
	if addr.Is4() {
		return IPv4
	}
	return IPv6
}

// Type returns the type of the family's address records.
func (f Family) Type() uint16 { return [...]uint16{dns.TypeA, dns.TypeAAAA}[f] }

func (f Family) String() string { return [...]string{"IPv4", "IPv6"}[f] }

// Ranges returns the ranges that hold every simulated host, all of which a
// Corefile must allow.
func Ranges() []netip.Prefix {
	return []netip.Prefix{
		netip.MustParsePrefix("198.18.0.0/15"), netip.MustParsePrefix("2001:2::/48"), netip.MustParsePrefix("2001:db8::/32"),
	}
}

// AllowArgs returns Ranges as a Corefile lists them.
func AllowArgs() []string {
	var args []string
	for _, prefix := range Ranges() {
		args = append(args, prefix.String())
	}
	return args
}

// Campus returns the address from which the world is seen.
func Campus(family Family) netip.Addr { return address(family, campusBlock, 2) }

// The first blocks of each use. Generate begins at geo.FirstWeb.
const (
	campusBlock     = geo.Benchmarks
	nameServerBlock = geo.Benchmarks + 1
	resolverBlock   = geo.Benchmarks + 2
	handBlock       = geo.Benchmarks + 384
	handBlocks      = 128
)

func address(family Family, block geo.Block, host int) netip.Addr {
	if family == IPv4 {
		return block.IPv4(host)
	}
	return block.IPv6(host)
}

// A view is what a name server knows of who is asking. The zero view is the
// campus's.
type view struct {
	asker int16
	place int16
}

// fromEdge is the asker of a subnet that holds the edges of a CDN.
const fromEdge = -2

// viewOf returns the view of a client subnet, or the campus's if there is none.
func (w *World) viewOf(subnet netip.Prefix) view {
	if !subnet.IsValid() || subnet.Contains(Campus(FamilyOf(subnet.Addr()))) {
		return view{}
	}
	// Everybody knows where the networks of the CDNs are.
	if place, ok := w.places[subnet]; ok {
		return view{asker: fromEdge, place: int16(place)}
	}
	return view{asker: -1, place: int16(w.seed.At(subnet.Addr()).Below(geo.Hubs))}
}
