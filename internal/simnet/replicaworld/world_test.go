package replicaworld

import (
	"math"
	"slices"
	"testing"
	"time"

	"github.com/activedns/activedns/internal/simnet/geo"
	"github.com/activedns/activedns/internal/stats"
)

func TestRTTsFollowTheGeography(t *testing.T) {
	w, last := New(1), time.Duration(0)
	for _, at := range []geo.Place{2, 9, 18} {
		a, b := plan.Block(0, 0).IPv4(1), plan.Block(at, 0).IPv4(1)
		rtt := w.RTT(a, b)
		if rtt <= last || rtt != w.RTT(b, a) || w.Place(b) != at {
			t.Errorf("the way to %v takes %v, and the way back %v", w.Place(b), rtt, w.RTT(b, a))
		}
		last = rtt
	}
}

func TestAnAnswerHoldsForItsWholeScope(t *testing.T) {
	w := New(1)
	for name, cdn := range w.cdns {
		for _, host := range w.Strangers(200) {
			client := geo.BlockOf(host)
			replicas, scope := cdn.Map(client)
			if scope == 0 {
				continue
			}
			if first, firstScope := cdn.Map(client.Within(scope)); !slices.Equal(replicas, first) || scope != firstScope {
				t.Fatalf("%s gives %v %v/%d, and the first network of that scope %v/%d", name, host, replicas, scope, first, firstScope)
			}
		}
	}
}

// In the paper's testbed, 71%, 54% and 29% of the pairs differ by more than 25,
// 50 and 100 ms. A testbed with wider gaps would be easier to order.
func TestTestbedIsSpreadLikeThePapers(t *testing.T) {
	var differences []time.Duration
	for seed := range uint64(5) {
		w := New(seed + 1)
		hosts := w.Testbed(30)
		for _, origin := range hosts {
			var rtts []time.Duration
			for _, host := range hosts {
				rtt := w.RTT(origin, host)
				for _, other := range rtts {
					differences = append(differences, (rtt - other).Abs())
				}
				rtts = append(rtts, rtt)
			}
		}
	}
	for gap, paper := range map[time.Duration]float64{25: 0.71, 50: 0.54, 100: 0.29} {
		apart := slices.DeleteFunc(slices.Clone(differences), func(d time.Duration) bool { return d <= gap*time.Millisecond })
		share := stats.Share(len(apart), len(differences))
		t.Logf("over %d ms: %.2f", gap, share)
		if math.Abs(share-paper) > 0.1 {
			t.Errorf("%.2f of the pairs are over %d ms apart, and %.2f in the paper", share, gap, paper)
		}
	}
}

func TestCDNsDifferInHowWellTheyMap(t *testing.T) {
	w := New(1)
	rtts := func(name string) (sample []float64) {
		for _, host := range w.Testbed(1000) {
			replicas, _ := w.cdns[name].Map(geo.BlockOf(host))
			sample = append(sample, stats.Millis(w.RTT(host, replicas[0].IPv4(1))))
		}
		return sample
	}
	dense := rtts("dense.example.")
	for _, name := range []string{"sloppy.example.", "adverts.example."} {
		if other := stats.Median(rtts(name)); other < 1.3*stats.Median(dense) {
			t.Errorf("%s maps to %.0f ms, and the dense CDN to %.0f", name, other, stats.Median(dense))
		}
	}
	if slices.Max(dense) < 150 {
		t.Error("the dense CDN never sends a client far away")
	}
}
