// Package dice is the simulated internet's one source of chance. A seed decides it all.
package dice

import (
	"math/rand/v2"
	"net/netip"
)

// Roll is chance without state. Each is a hash of the seed and of what is being
// decided, so the order in which goroutines ask changes nothing.
type Roll uint64

// And returns the roll for a number. It is the finaliser of SplitMix64.
func (r Roll) And(n int) Roll {
	x := uint64(r) + 0x9e3779b97f4a7c15*(uint64(n)+1)
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return Roll(x ^ x>>31)
}

// About returns the roll for a text.
func (r Roll) About(text string) Roll {
	for i := range len(text) {
		r = (r ^ Roll(text[i])) * 0x100000001b3 // FNV-1a
	}
	return r.And(len(text))
}

// At returns the roll for an address.
func (r Roll) At(addr netip.Addr) Roll {
	bytes := addr.As16()
	return r.About(string(bytes[:]))
}

// Below is at least 0 and less than n.
func (r Roll) Below(n int) int { return int(uint64(r) % uint64(n)) }

// Fraction is at least 0 and less than 1.
func (r Roll) Fraction() float64 { return float64(r>>11) / (1 << 53) }

// Chance is true for a share p of all rolls.
func (r Roll) Chance(p float64) bool { return r.Fraction() < p }

// Pick returns one of the choices.
func Pick[T any](r Roll, choices ...T) T { return choices[r.Below(len(choices))] }

// Stream is chance that is drawn in turn, by one caller at a time.
type Stream struct{ *rand.Rand }

// Stream returns the draws that follow from a roll.
func (r Roll) Stream() Stream { return Stream{rand.New(rand.NewPCG(uint64(r), 0))} }

// Chance is true for a share p of all draws.
func (s Stream) Chance(p float64) bool { return s.Float64() < p }

// Between is at least least and less than most.
func (s Stream) Between(least, most float64) float64 { return least + (most-least)*s.Float64() }

// Weighted returns an index of weights, each as often as its share of their sum.
func (s Stream) Weighted(weights []float64) int {
	total := 0.0
	for _, weight := range weights {
		total += weight
	}
	left := total * s.Float64()
	for i, weight := range weights {
		left -= weight
		if left < 0 {
			return i
		}
	}
	return len(weights) - 1
}
