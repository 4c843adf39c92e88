package replicaworld

import (
	"math"
	"slices"
	"testing"
	"time"

	"github.com/activedns/activedns/internal/stats"
)

func TestRTTsFollowTheGlobe(t *testing.T) {
	at := func(name string) block {
		return block(firstBlock + cityBlocks*slices.IndexFunc(cities, func(c city) bool { return c.name == name }))
	}
	if km := greatCircle(cities[at("London").city()], cities[at("New York").city()]); math.Abs(km-5570) > 30 {
		t.Errorf("London is %.0f km from New York", km)
	}
	w, last := New(1), time.Duration(0)
	for _, name := range []string{"Paris", "New York", "Sydney"} {
		a, b := at("London").addr(1), at(name).addr(1)
		rtt := w.RTT(a, b)
		if rtt <= last || rtt != w.RTT(b, a) || w.City(b) != name {
			t.Errorf("London to %s takes %v, and the way back %v", w.City(b), rtt, w.RTT(b, a))
		}
		last = rtt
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

func TestAnAnswerHoldsForItsWholeScope(t *testing.T) {
	w := New(1)
	for name, cdn := range w.cdns {
		for _, host := range w.Strangers(200) {
			client, _ := blockOf(host)
			addrs, scope := w.answer(cdn, client)
			if scope == 0 {
				continue
			}
			if first, firstScope := w.answer(cdn, block(client.within(scope))); !slices.Equal(addrs, first) || scope != firstScope {
				t.Fatalf("%s gives %v %v/%d, and the first network of that scope %v/%d", name, host, addrs, scope, first, firstScope)
			}
		}
	}
}

func TestCDNsDifferInHowWellTheyMap(t *testing.T) {
	w := New(1)
	rtts := func(name string) (sample []float64) {
		for _, host := range w.Testbed(1000) {
			client, _ := blockOf(host)
			addrs, _ := w.answer(w.cdns[name], client)
			sample = append(sample, stats.Millis(w.RTT(host, addrs[0])))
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
