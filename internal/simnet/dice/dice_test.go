package dice

import (
	"math"
	"net/netip"
	"testing"
)

const draws = 20_000

func TestARollDependsOnAllThatItIsAbout(t *testing.T) {
	seed, addr := Roll(1), netip.MustParseAddr("198.18.0.1")
	seen := map[Roll]bool{}
	for i, roll := range []Roll{
		seed.And(0), seed.And(1), Roll(2).And(0), seed.And(0).And(1), seed.And(1).And(0),
		seed.About("ab"), seed.About("ba"), seed.At(addr), seed.At(addr.Next()),
	} {
		if seen[roll] {
			t.Errorf("roll %d repeats an earlier one", i)
		}
		seen[roll] = true
	}
}

func TestSharesAreAsAsked(t *testing.T) {
	stream := Roll(1).Stream()
	for name, quarter := range map[string]func(n int) bool{
		"a roll's chance":   func(n int) bool { return Roll(1).And(n).Chance(0.25) },
		"a pick":            func(n int) bool { return Pick(Roll(1).And(n), false, false, false, true) },
		"a stream's chance": func(int) bool { return stream.Chance(0.25) },
		"a range":           func(int) bool { return stream.Between(2, 6) < 3 },
		"a weight":          func(int) bool { return stream.Weighted([]float64{0, 6, 0, 2}) != 1 },
	} {
		count := 0.0
		for n := range draws {
			if quarter(n) {
				count++
			}
		}
		if share := count / draws; math.Abs(share-0.25) > 0.02 {
			t.Errorf("%s of a quarter comes up in %.3f of the draws", name, share)
		}
	}
}
