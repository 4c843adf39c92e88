package geo

import (
	"math"
	"math/cmplx"
	"slices"
	"testing"
	"time"

	"github.com/activedns/activedns/internal/simnet/dice"
)

func TestPlacesLieApartAtTheirDistances(t *testing.T) {
	near := 0
	for p := range Place(Places) {
		if away := cmplx.Abs(p.Position()); math.Abs(away-p.Away()) > 1e-9 {
			t.Errorf("%v lies %v ms away, not %v", p, away, p.Away())
		}
		if p.RTT() < 10*time.Millisecond {
			near++
		}
		for other := range p {
			if p.To(other) < 1 || p.To(other) != other.To(p) {
				t.Errorf("%v is %v ms from %v, and %v back", p, p.To(other), other, other.To(p))
			}
		}
	}
	if near != 2 {
		t.Errorf("%d places are within 10 ms, want 2", near)
	}
}

func TestRTT(t *testing.T) {
	if got := RTT(40, 0.5, 3); got != 63*time.Millisecond {
		t.Errorf("got %v", got)
	}
}

func TestByDistance(t *testing.T) {
	got := ByDistance(5, []Place{19, 0, 5}, func(p Place) Place { return p })
	if !slices.Equal(got, []Place{5, 0, 19}) {
		t.Errorf("got %v", got)
	}
}

func TestBlocksAndTheirAddresses(t *testing.T) {
	b := Benchmarks + 300
	v4, v6 := b.IPv4(7), b.IPv6(7)
	if v4.String() != "198.19.44.7" || v6.String() != "2001:db8:12c::7" || BlockOf(v4) != b || BlockOf(v6) != b {
		t.Errorf("block %d has %v and %v, which lead back to %d and %d", b, v4, v6, BlockOf(v4), BlockOf(v6))
	}
	if got := (Benchmarks + 1).IPv6(2).String(); got != "2001:2:0:1::2" {
		t.Errorf("a name server is at %s", got)
	}
	if got := b.Within(21).IPv4(0).String(); got != "198.19.40.0" {
		t.Errorf("its /21 begins at %s", got)
	}
}

func TestAPlanHandsOutEachBlockOnce(t *testing.T) {
	plan, taken, draw := Plan{First: Reserved, PerPlace: 8}, map[Block]bool{}, dice.Roll(1).Stream()
	for n := range plan.PerPlace {
		if at, ok := plan.Place(plan.Take(3, taken, draw)); at != 3 || !ok || len(taken) != n+1 {
			t.Errorf("block %d is in %v, and %d are taken", n, at, len(taken))
		}
	}
	for _, outside := range []Block{Reserved - 1, Reserved + Block(8*Places)} {
		if at, ok := plan.Place(outside); ok {
			t.Errorf("%v is in %v", outside.IPv4(0), at)
		}
	}
	defer func() {
		if recover() == nil {
			t.Error("a full place gave another block")
		}
	}()
	plan.Take(3, taken, draw)
}
