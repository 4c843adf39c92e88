package subnets

import (
	"math"
	"math/cmplx"
	"math/rand/v2"
	"net/netip"
	"time"
)

const (
	cities = 60
	// hubEvery makes each third city a hub, which public resolvers and all CDNs favour.
	hubEvery = 3
	// A city is one /21 of IPv4 and one /45 of IPv6, so eight blocks. The first
	// eight of all hold the campus and the DNS servers of package simnet.
	cityBlocks = 8
	// A block's place in its city says whose it is: a CDN's, or one of these.
	hostingSlot, anycastSlot = 6, 7

	nearestCity, farthestCity = 2.0, 250.0 // in milliseconds from the campus
)

// A city is a point on a plane, whose origin is the campus. City 0 is the campus's own.
type city = complex128

// mostlyNear turns a fraction into a distance. A third of them are under 10 ms.
func mostlyNear(fraction float64) float64 {
	return nearestCity * math.Pow(farthestCity/nearestCity, fraction)
}

// drawCities returns the nearest first.
func drawCities(sparse bool, random *rand.Rand) (all [cities]city) {
	for i := range all {
		fraction := float64(i) / (cities - 1)
		distance := mostlyNear(fraction)
		if sparse {
			distance = nearestCity + fraction*(farthestCity-nearestCity)
		}
		all[i] = cmplx.Rect(distance, 2*math.Pi*random.Float64())
	}
	return all
}

// A block is one /24 of IPv4 and one /48 of IPv6.
type block int

const campusBlock block = 0

func blockIn(city, slot int) block { return block((1+city)*cityBlocks + slot) }

func (b block) city() int { return max(int(b)/cityBlocks-1, 0) }

func (b block) addrs(host int) []netip.Addr {
	return []netip.Addr{
		netip.AddrFrom4([4]byte{198, byte(18 + b>>8), byte(b), byte(host)}),
		netip.AddrFrom16([16]byte{0x20, 0x01, 0x0d, 0xb8, byte(b >> 8), byte(b), 15: byte(host)}),
	}
}

// blockOf takes an address that is in no city for the campus's.
func blockOf(addr netip.Addr) block {
	bytes := addr.AsSlice()
	b := block(bytes[1]&1)<<8 | block(bytes[2])
	if addr.Is6() {
		b = block(bytes[4])<<8 | block(bytes[5])
	}
	if b < cityBlocks || b.city() >= cities {
		return campusBlock
	}
	return b
}

// route draws the RTT of one network in a city: the straight line, and a detour.
func route(to city, random *rand.Rand) time.Duration {
	return time.Duration(cmplx.Abs(to) * (1 + 0.5*random.Float64()) * float64(time.Millisecond))
}
