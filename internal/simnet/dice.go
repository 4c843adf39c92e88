package simnet

import "net/netip"

// dice is chance without state. Each roll is a hash of the seed and of what is
// being decided, so the order in which goroutines ask changes nothing.
type dice uint64

// and is the finaliser of SplitMix64.
func (d dice) and(n int) dice {
	x := uint64(d) + 0x9e3779b97f4a7c15*(uint64(n)+1)
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return dice(x ^ x>>31)
}

func (d dice) about(text string) dice {
	for i := range len(text) {
		d = (d ^ dice(text[i])) * 0x100000001b3 // FNV-1a
	}
	return d.and(len(text))
}

func (d dice) at(addr netip.Addr) dice {
	bytes := addr.As16()
	return d.about(string(bytes[:]))
}

func (d dice) below(n int) int { return int(uint64(d) % uint64(n)) }

// fraction is at least 0 and less than 1.
func (d dice) fraction() float64 { return float64(d>>11) / (1 << 53) }

func (d dice) chance(p float64) bool { return d.fraction() < p }

func pick[T any](d dice, choices ...T) T { return choices[d.below(len(choices))] }
