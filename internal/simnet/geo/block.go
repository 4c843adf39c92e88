package geo

import (
	"fmt"
	"net/netip"

	"github.com/activedns/activedns/internal/simnet/dice"
)

// A Block is one /24 of IPv4, by its 24 bits. Those of the range for benchmarks
// have a network of IPv6 too.
type Block int

const (
	// Benchmarks is the first block of 198.18.0.0/15 (RFC 2544), and the campus's.
	Benchmarks Block = 198<<16 | 18<<8
	// Reserved is the first block of 240.0.0.0/4, which no network routes.
	Reserved Block = 240 << 16
	// FirstWeb is the first block after those of the campus and the DNS servers.
	FirstWeb = Benchmarks + 4
	// BlockSize is the number of hosts that a block holds.
	BlockSize = 254
)

// BlockOf returns the block of an IPv4 address, or of a web host's IPv6 address.
func BlockOf(addr netip.Addr) Block {
	bytes := addr.As16()
	if addr.Unmap().Is4() {
		return Block(bytes[12])<<16 | Block(bytes[13])<<8 | Block(bytes[14])
	}
	return Benchmarks + (Block(bytes[4])<<8 | Block(bytes[5]))
}

// IPv4 returns the address of a host.
func (b Block) IPv4(host int) netip.Addr {
	return netip.AddrFrom4([4]byte{byte(b >> 16), byte(b >> 8), byte(b), byte(host)})
}

// IPv6 returns the address of a host. As the range for benchmarks is a single /48
// (RFC 5180), each block of web hosts is a /48 of that for documentation (RFC 3849).
func (b Block) IPv6(host int) netip.Addr {
	n := b - Benchmarks
	if b < FirstWeb {
		return netip.AddrFrom16([16]byte{0x20, 0x01, 0, 0x02, 7: byte(n), 15: byte(host)})
	}
	return netip.AddrFrom16([16]byte{0x20, 0x01, 0x0d, 0xb8, byte(n >> 8), byte(n), 15: byte(host)})
}

// Within returns the first block of the IPv4 prefix of that length which holds b.
func (b Block) Within(bits int) Block { return b >> (24 - bits) << (24 - bits) }

// A Plan gives each place a run of blocks, and hands them out.
type Plan struct {
	First    Block
	PerPlace int
}

// Block returns the nth block of a place.
func (p Plan) Block(at Place, n int) Block { return p.First + Block(int(at)*p.PerPlace+n) }

// Place returns where a block is, or the first hub and false if it is not in the plan.
func (p Plan) Place(b Block) (Place, bool) {
	if b < p.First || b >= p.Block(Place(Places), 0) {
		return 0, false
	}
	return Place(int(b-p.First) / p.PerPlace), true
}

// Take draws a block of a place that is not in taken, and adds it.
func (p Plan) Take(at Place, taken map[Block]bool, draw dice.Stream) Block {
	first := draw.IntN(p.PerPlace)
	for n := range p.PerPlace {
		if b := p.Block(at, (first+n)%p.PerPlace); !taken[b] {
			taken[b] = true
			return b
		}
	}
	panic(fmt.Sprintf("geo: no block is left in %v", at))
}
