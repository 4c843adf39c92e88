package experiments

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"testing/synctest"

	"github.com/activedns/activedns/internal/report"
	"github.com/activedns/activedns/internal/simnet"
	"github.com/activedns/activedns/internal/stats"
)

const mostResolvers = 25

// generate returns a generated world, and its names that have more than one
// address to choose from, which are those that the paper measures.
func generate(options simnet.Options) setup {
	world := simnet.Generate(simnet.SampleNames(sized(20, 100)), options)
	few := world.Names(simnet.Single, simnet.Private, simnet.NoAddress, simnet.Missing)
	return setup{world: world, names: slices.DeleteFunc(world.Names(), func(name string) bool { return slices.Contains(few, name) })}
}

func TestNumberOfResolvers(t *testing.T) {
	counts := sized([]int{1, 17, 25}, append(upTo(9), 11, 13, 15, 17, 19, 21, 23, 25))
	owner, mean, median, candidates := series{}, series{}, series{}, series{}
	// The world's own order would put the resolvers that repeat a city last. This
	// one turns with the seed, so that each resolver stands once in each place.
	shuffled := rand.New(rand.NewPCG(0, 0)).Perm(mostResolvers)
	for seed := range sized[uint64](2, mostResolvers) {
		order := slices.Concat(shuffled[seed:], shuffled[:seed])
		for _, n := range counts {
			synctest.Test(t, func(t *testing.T) {
				s := generate(simnet.Options{Seed: seed, Resolvers: mostResolvers})
				s.resolvers = order[:n]
				c := start(t, s)
				c.cycle()
				o := c.judge(s.world.RTT)
				owner.add(n, stats.Mean(o.owner))
				mean.add(n, stats.Mean(o.ours))
				median.add(n, stats.Median(o.ours))
				candidates.add(n, stats.Mean(o.candidates))
			})
		}
	}

	gain := func(n int) float64 { return owner.mean(n) - mean.mean(n) }
	table := report.Table{Header: []string{"Resolvers", "Owner", "Mean", "Median", "Share of the gain", "Addresses"}}
	for _, n := range counts {
		table.Rows = append(table.Rows, []string{
			fmt.Sprint(n), report.Millis(owner.mean(n)), spread(mean[n]), report.Millis(median.mean(n)),
			report.Percent(gain(n) / gain(mostResolvers)), fmt.Sprintf("%.1f", candidates.mean(n)),
		})
	}
	show(t, "Service RTT (ms) by the number of resolvers", table)
	draw(t, "experiment-resolvers", report.Plot{
		Title: "More resolvers (simulated)", XLabel: "Public resolvers", YLabel: "Service RTT (ms)",
		Lines: []report.Line{owner.line("Owner, mean", counts), mean.line("Ours, mean", counts), median.line("Ours, median", counts)},
	})
	if early, late := gain(17)-gain(1), gain(25)-gain(17); early < 1 || late < -0.1 || late > early/4 {
		t.Errorf("resolvers 2 to 17 gain %.2f ms, and 18 to 25 gain %.2f ms", early, late)
	}
}

func TestDaysOfAccumulation(t *testing.T) {
	days := upTo(sized(3, 25))
	// The paper's sites gain addresses for weeks. In the usual mix, few ever change theirs.
	rotating := map[simnet.Kind]int{simnet.Rotating: 1}
	worlds := []struct {
		label            string
		options          simnet.Options
		resolvers        []int
		mean, candidates series
	}{
		{"Usual, 17", simnet.Options{}, nil, series{}, series{}},
		{"Rotating, 17", simnet.Options{Mix: rotating}, nil, series{}, series{}},
		{"Rotating, 3", simnet.Options{Mix: rotating}, []int{0, 1, 3}, series{}, series{}},
	}
	rtts := report.Plot{Title: "More days (simulated)", XLabel: "Days", YLabel: "Mean service RTT (ms)"}
	sizes := report.Plot{Title: "Addresses kept (simulated)", XLabel: "Days", YLabel: "Addresses for each name"}
	table := report.Table{Header: []string{"World", "Day", "Mean", "Addresses"}, Text: 1}
	for _, w := range worlds {
		for w.options.Seed = range sized[uint64](1, 5) {
			synctest.Test(t, func(t *testing.T) {
				s := generate(w.options)
				s.resolvers = w.resolvers
				c := start(t, s)
				for _, day := range days {
					c.cycle()
					o := c.judge(s.world.RTT)
					w.mean.add(day, stats.Mean(o.ours))
					w.candidates.add(day, stats.Mean(o.candidates))
				}
			})
		}
		rtts.Lines, sizes.Lines = append(rtts.Lines, w.mean.line(w.label, days)), append(sizes.Lines, w.candidates.line(w.label, days))
		for _, day := range days {
			table.Rows = append(table.Rows, []string{w.label, fmt.Sprint(day), spread(w.mean[day]), fmt.Sprintf("%.1f", w.candidates.mean(day))})
		}
		if last := len(days); w.mean.mean(last) > 1.1*w.mean.mean(1) {
			t.Errorf("%s: the RTT rises from %.1f to %.1f ms", w.label, w.mean.mean(1), w.mean.mean(last))
		}
	}
	show(t, "Service RTT (ms) by days of accumulation", table)
	draw(t, "experiment-days", rtts)
	draw(t, "experiment-addresses", sizes)
	if w, last := worlds[2], len(days); w.candidates.mean(last) < 1.3*w.candidates.mean(1) {
		t.Errorf("rotating names have %.1f addresses on the first day, and %.1f on the last", w.candidates.mean(1), w.candidates.mean(last))
	}
}
