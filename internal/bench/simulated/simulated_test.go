package simulated_test

import (
	"bytes"
	"encoding/csv"
	"math"
	"net/netip"
	"slices"
	"testing"

	"github.com/activedns/activedns/internal/bench"
	"github.com/activedns/activedns/internal/bench/simulated"
	"github.com/activedns/activedns/internal/simnet"
	"github.com/activedns/activedns/internal/stats"
)

func run(t *testing.T) (*simulated.Setting, *bench.Result, []byte) {
	setting, err := simulated.New(t.Context(), simnet.SampleNames(150))
	if err != nil {
		t.Fatal(err)
	}
	defer setting.Close()
	result := bench.Run(t.Context(), setting.Config)
	var rows bytes.Buffer
	if err := result.WriteCSV(&rows); err != nil {
		t.Fatal(err)
	}
	return setting, result, rows.Bytes()
}

func TestTheProductInTheSimulation(t *testing.T) {
	setting, result, text := run(t)
	if _, _, again := run(t); !bytes.Equal(text, again) {
		t.Error("two runs differ")
	}
	rows, err := csv.NewReader(bytes.NewReader(text)).ReadAll()
	if err != nil {
		t.Fatal(err)
	}
	rtts, wrong := map[string][]float64{}, map[string]int{}
	for _, row := range rows {
		name, resolver := row[0], row[1]
		addr, err := netip.ParseAddr(row[4])
		if err != nil || row[2] != "cold" || row[3] != "true" {
			continue
		}
		rtts[resolver] = append(rtts[resolver], stats.Millis(setting.World.RTT(addr)))
		if !setting.World.Serves(addr, name) && setting.World.Facts(name).Kind != simnet.Mirror { // a mirror has no HTTPS to check
			wrong[resolver]++
		}
	}
	for _, r := range result.Resolvers {
		if truth := stats.Mean(rtts[r.Name]); math.Abs(r.ServiceRTT.Avg-truth) > 0.05*truth {
			t.Errorf("%s: a mean RTT of %v, and truly %v", r.Name, r.ServiceRTT.Avg, truth)
		}
		if r.Broken+r.Odd != wrong[r.Name] {
			t.Errorf("%s: %d broken and %d odd, and truly %d are wrong", r.Name, r.Broken, r.Odd, wrong[r.Name])
		}
	}
	ours := result.Resolvers[slices.IndexFunc(result.Resolvers, func(r bench.Resolver) bool { return r.Name == "activedns" })]
	if ours.ServiceRTT.DiffCI[1] >= 0 || wrong["activedns"] > 0 || wrong["activedns-ping"] == 0 {
		t.Errorf("activedns changes the RTT by %v, and the wrong answers are %v", ours.ServiceRTT.DiffCI, wrong)
	}
}
