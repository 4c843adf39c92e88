package poolworld

import (
	"math"
	"math/cmplx"
	"net/netip"

	"github.com/activedns/activedns/internal/simnet/geo"
	"github.com/activedns/activedns/measure/pools"
)

const (
	// firstAS begins the numbers for private use (RFC 6996).
	firstAS = 64512
	// degreesPerMilli lays the plane on a globe, with the campus at its north pole:
	// a millisecond of round trip is about 67 km.
	degreesPerMilli = 0.6
)

// plan gives each hub more blocks than all sites together are likely to want there.
var plan = geo.Plan{First: geo.FirstWeb, PerPlace: 25}

// network is one AS in one hub.
type network struct {
	as uint32
	at geo.Place
}

// block is a /24 and a /48 of a network.
type block struct {
	geo.Block
	network network
}

func (w *World) newNetwork() network {
	return network{uint32(firstAS + len(w.taken)), geo.Place(w.dice.IntN(geo.Hubs))}
}

func (w *World) newBlock(n network) block { return block{plan.Take(n.at, w.taken, w.dice), n} }

func (b block) v6(suffix string) netip.Addr { return netip.MustParseAddr(b.IPv6(0).String() + suffix) }

// locate stands for a MaxMind-format file. ZZ is a code that no country gets.
func (w *World) locate(addr netip.Addr) (pools.Place, error) {
	h := w.hosts[addr]
	if h == nil {
		return pools.Place{}, nil
	}
	at := h.network.at
	position := pools.Position{Latitude: 90 - at.Away()*degreesPerMilli, Longitude: cmplx.Phase(at.Position()) * 180 / math.Pi}
	return pools.Place{AS: h.network.as, City: at.String(), Country: "ZZ", Position: &position}, nil
}
