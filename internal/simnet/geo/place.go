// Package geo is the simulated internet's one geography: its places, the round
// trips between them, and the blocks of addresses that lie in each.
package geo

import (
	"cmp"
	"fmt"
	"math"
	"math/cmplx"
	"slices"
	"time"
)

// A Place is a point on a plane whose origin is the campus, and whose unit is a
// millisecond of round trip. The hubs come first and the towns after them. Each
// sort lies on a spiral, the nearest first.
type Place int

// hubs holds each hub's distance from the campus.
var hubs = [...]float64{4, 8, 12, 17, 23, 30, 38, 47, 58, 70, 85, 100, 115, 130, 150, 170, 190, 210, 235, 260}

const (
	// Hubs is the number of large cities, which CDNs and public resolvers favour.
	Hubs = len(hubs)
	// Places counts the towns too.
	Places = 3 * Hubs

	nearestTown, townSpacing = 14, 6
)

func (p Place) String() string {
	if int(p) < Hubs {
		return fmt.Sprintf("hub %d", p)
	}
	return fmt.Sprintf("town %d", p)
}

// Away returns the distance from the campus.
func (p Place) Away() float64 {
	if int(p) < Hubs {
		return hubs[p]
	}
	return float64(nearestTown + townSpacing*(int(p)-Hubs))
}

// Position returns the point itself.
func (p Place) Position() complex128 {
	goldenAngle := math.Pi * (3 - math.Sqrt(5))
	return cmplx.Rect(p.Away(), goldenAngle*float64(p))
}

// To returns the distance to another place.
func (p Place) To(other Place) float64 { return cmplx.Abs(p.Position() - other.Position()) }

// RTT returns the round trip from the campus by the straight line.
func (p Place) RTT() time.Duration { return RTT(p.Away(), 0, 0) }

// RTT returns the round trip over a distance, by a route that is longer by the
// share detour, with access more milliseconds spent in the networks at its ends.
func RTT(distance, detour, access float64) time.Duration {
	return time.Duration((distance*(1+detour) + access) * float64(time.Millisecond))
}

// ByDistance returns things in the order of their distance from a place.
func ByDistance[T any](from Place, things []T, at func(T) Place) []T {
	return slices.SortedFunc(slices.Values(things), func(a, b T) int { return cmp.Compare(from.To(at(a)), from.To(at(b))) })
}
