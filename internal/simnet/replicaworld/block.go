package replicaworld

import (
	"math/rand/v2"
	"net/netip"
)

// A block is one /24 of the reserved range 240.0.0.0/4, which no network routes.
// Each city has a /11 of it.
type block int

const (
	firstBlock = 240 << 16
	cityBlocks = 1 << (24 - 11)
)

// blockOf returns false for an address that is not of this world.
func blockOf(addr netip.Addr) (block, bool) {
	if !addr.Is4() {
		return 0, false
	}
	bytes := addr.As4()
	b := block(int(bytes[0])<<16 | int(bytes[1])<<8 | int(bytes[2]))
	return b, b >= firstBlock && b.city() < len(cities)
}

func freeBlock(dice *rand.Rand, city int, taken map[block]bool) block {
	for {
		if b := block(firstBlock + city*cityBlocks + dice.IntN(cityBlocks)); !taken[b] {
			taken[b] = true
			return b
		}
	}
}

func (b block) city() int { return int(b-firstBlock) / cityBlocks }

// within numbers the prefix of the given length that holds b.
func (b block) within(bits int) int { return int(b) >> (24 - bits) << (24 - bits) }

func (b block) addr(host int) netip.Addr {
	return netip.AddrFrom4([4]byte{byte(b >> 16), byte(b >> 8), byte(b), byte(host)})
}
