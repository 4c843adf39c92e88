package study

import (
	"context"
	"encoding/json"
	"flag"
	"net/netip"
	"os"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/activedns/activedns/measure/distance"
)

var full = flag.Bool("full", false, "measure the whole testbed in five worlds")

func quiet(int, int) {}

func TestFigures(t *testing.T) {
	size := Size{Worlds: 3, Origins: 8, Rounds: 25} // as with --sim
	if *full {
		size.Worlds, size.Origins = 5, testbedSize
	}
	r, err := Run(t.Context(), size, quiet)
	if err != nil {
		t.Fatal(err)
	}
	if *full {
		if err := r.Report().WriteText(os.Stdout); err != nil {
			t.Fatal(err)
		}
	}
	// Chance orders half of the pairs. The median of a few origins is too rough
	// to hold to the paper's 83%.
	f := r.Study
	if f.Completed < 0.9 || f.Ordered < 0.7 || f.OrderedCached < 0.7 || f.QueriesUncached > 260 || f.QueriesUncached < 50 || f.QueriesCached != 7 || f.AtMinimum < 0.87 {
		t.Errorf("the figures are %+v", f)
	}
}

func TestJudge(t *testing.T) {
	rtts := map[netip.Addr]time.Duration{}
	var hosts []distance.Host
	for i, h := range []struct{ millis, length int }{{10, 16}, {40, 16}, {110, 40}, {300, 32}, {500, 0}} {
		addr := netip.AddrFrom4([4]byte{3: byte(i)})
		rtts[addr] = time.Duration(h.millis) * time.Millisecond
		hosts = append(hosts, distance.Host{Address: addr, Length: h.length, Completed: h.length > 0})
	}
	got := judge(hosts, func(addr netip.Addr) time.Duration { return rtts[addr] })
	// 10 and 40 are tied, 110 and 300 are swapped, and 10 and 110 are not over 100 apart.
	if want := (score{0.8, [...]int{6, 6, 5, 3}, [...]int{4, 4, 4, 2}}); got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

func TestARankingIsTheSameOnEachRun(t *testing.T) {
	var runs [2]*distance.Result
	for i := range runs {
		l := newLab(2, 25)
		var err error
		runs[i], err = l.rank(t.Context(), l.testbed[0], l.testbed[1:]...)
		if err != nil {
			t.Fatal(err)
		}
	}
	if !reflect.DeepEqual(runs[0], runs[1]) {
		t.Error("two runs differ")
	}
}

func TestAnInterruptedStudyKeepsItsExample(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	r, err := Run(ctx, Size{Worlds: 1, Origins: 1, Rounds: 25}, quiet)
	if err != nil {
		t.Fatal(err)
	}
	var page strings.Builder
	if err := r.Report().WriteText(&page); err != nil || len(r.Hosts) != exampleHosts || strings.Contains(page.String(), "Beside the paper") {
		t.Errorf("%v\n%s", err, &page)
	}
	if text, err := json.Marshal(r); err != nil || strings.Contains(string(text), "null") {
		t.Errorf("%v\n%s", err, text)
	}
}
