package simnet

import (
	"math"
	"math/cmplx"
	"net/netip"
	"time"

	"github.com/miekg/dns"
)

// Family is IPv4 or IPv6.
type Family uint8

// The families.
const (
	IPv4 Family = iota
	IPv6
)

var families = [...]Family{IPv4, IPv6}

func familyOf(addr netip.Addr) Family {
	if addr.Is4() {
		return IPv4
	}
	return IPv6
}

// Type returns the type of the family's address records.
func (f Family) Type() uint16 { return [...]uint16{dns.TypeA, dns.TypeAAAA}[f] }

func (f Family) String() string { return [...]string{"IPv4", "IPv6"}[f] }

// Ranges returns the ranges that hold every simulated host, all of which a
// Corefile must allow. Two are for benchmarks (RFC 2544, RFC 5180). As the IPv6
// one is a single /48, web hosts are in the range for documentation (RFC 3849).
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

// A block is one /24 of IPv4 and, for web hosts, one /48 of IPv6. These are the
// first blocks of each use.
const (
	campusBlock     = 0
	nameServerBlock = 1
	resolverBlock   = 2
	generatedBlock  = 4
	handBlock       = 384
	blocks          = 512
	blockSize       = 254
)

func address(family Family, block, number int) netip.Addr {
	if family == IPv4 {
		return netip.AddrFrom4([4]byte{198, byte(18 + block>>8), byte(block), byte(number)})
	}
	if block < generatedBlock {
		return netip.AddrFrom16([16]byte{0x20, 0x01, 0, 0x02, 7: byte(block), 15: byte(number)})
	}
	return netip.AddrFrom16([16]byte{0x20, 0x01, 0x0d, 0xb8, byte(block >> 8), byte(block), 15: byte(number)})
}

// A place is a city. They lie on a spiral around the campus, the nearest first.
type place int

// distances holds each place's RTT from the campus, in milliseconds.
var distances = [...]float64{4, 8, 12, 17, 23, 30, 38, 47, 58, 70, 85, 100, 115, 130, 150, 170, 190, 210, 235, 260}

const places = len(distances)

func (p place) rtt() time.Duration { return millis(distances[p]) }

func (p place) position() complex128 {
	goldenAngle := math.Pi * (3 - math.Sqrt(5))
	return cmplx.Rect(distances[p], goldenAngle*float64(p))
}

func (p place) distance(to place) float64 { return cmplx.Abs(p.position() - to.position()) }

func millis(ms float64) time.Duration { return time.Duration(ms * float64(time.Millisecond)) }

// A view is what a name server knows of who is asking. The zero view is the
// campus's.
type view struct {
	asker int16
	place int16
}

// viewOf returns the view of the client subnet that a query names (RFC 7871),
// and the option. Without one it returns the sender's view.
func (w *World) viewOf(query *dns.Msg, sender view) (view, *dns.EDNS0_SUBNET) {
	opt := query.IsEdns0()
	if opt == nil {
		return sender, nil
	}
	for _, option := range opt.Option {
		subnet, ok := option.(*dns.EDNS0_SUBNET)
		if !ok || subnet.SourceNetmask == 0 {
			continue
		}
		addr, _ := netip.AddrFromSlice(subnet.Address)
		prefix, err := addr.Unmap().Prefix(int(subnet.SourceNetmask))
		if err != nil {
			continue
		}
		if prefix.Contains(Campus(familyOf(prefix.Addr()))) {
			return view{}, subnet
		}
		return view{asker: -1, place: int16(w.seed.at(prefix.Addr()).below(places))}, subnet
	}
	return sender, nil
}
