package study

import (
	"fmt"
	"slices"
	"strconv"

	"github.com/activedns/activedns/internal/report"
	"github.com/activedns/activedns/internal/stats"
)

// warmingShown is how many chains the paper's Figure 12 follows.
const warmingShown = 200

// rows pairs each figure with the paper's, from its sections 5.1, 5.3 and 5.5.
var rows = []struct {
	label, paper string
	cell         func(Figures) string
}{
	{"Chains completed", "90%", func(f Figures) string { return report.Percent(f.Completed) }},
	{"Pairs in order, over 100 ms apart", "83%", func(f Figures) string { return report.Percent(f.Ordered) }},
	{"Queries a chain, no cache", "260", func(f Figures) string { return fmt.Sprintf("%.0f", f.QueriesUncached) }},
	{"Queries a chain, after 4,000 chains", "7", func(f Figures) string { return fmt.Sprintf("%.0f", f.QueriesCached) }},
	{"Of those, with the least possible", "87%", func(f Figures) string { return report.Percent(f.AtMinimum) }},
	{"Chains completed, on a shared graph", "-", func(f Figures) string { return report.Percent(f.CompletedCached) }},
	{"Pairs in order, on a shared graph", "-", func(f Figures) string { return report.Percent(f.OrderedCached) }},
}

// Report adds the truth and the study to the ranking's own report.
func (r *Result) Report() report.Document {
	document := r.Result.Report()
	document.Title += ", in the simulated " + r.originCity
	document.Notes = slices.Insert(document.Notes, 0, "Every figure here is simulated, except the paper's.")
	document.Sections = slices.Insert(document.Sections, 1, r.truth())
	if len(r.Worlds) > 0 {
		document.Sections = append(document.Sections, r.comparison())
	}
	return document
}

func (r *Result) truth() report.Section {
	table := report.Table{Header: []string{"Host", "City", "RTT, ms"}, Text: 2}
	for _, t := range r.Truth {
		table.Rows = append(table.Rows, []string{t.Host, t.City, report.Millis(t.RTT)})
	}
	return report.Section{Title: "The truth, which the method cannot see", Table: table}
}

func (r *Result) comparison() report.Section {
	table := report.Table{Header: []string{"Figure", "Paper", "Simulated"}, Text: 1}
	for _, world := range r.Worlds {
		table.Header = append(table.Header, "Seed "+strconv.Itoa(world.Seed))
	}
	for _, row := range rows {
		cells := []string{row.label, row.paper, row.cell(r.Study)}
		for _, world := range r.Worlds {
			cells = append(cells, row.cell(world))
		}
		table.Rows = append(table.Rows, cells)
	}
	return report.Section{Title: "Beside the paper", Table: table, Plots: r.all.plots(), Notes: []string{
		fmt.Sprintf("Medians of %d origins in each world, each with %d hosts. A pair of equal lengths counts as out of order.", r.Worlds[0].Origins, testbedSize-1),
		r.all.tally(),
	}}
}

func (s sample) tally() string {
	var all, failed, reversed, backtracked int
	for _, t := range s.trials {
		for _, chain := range t.chains {
			all++
			backtracked += min(chain.Backtracks, 1)
			if !chain.Completed {
				failed++
			} else if chain.Reversed {
				reversed++
			}
		}
	}
	return fmt.Sprintf("Of %d chains with no cache, %d backtracked, %d were completed in reverse, and %d failed.", all, backtracked, reversed, failed)
}

func (s sample) plots() []report.Plot {
	ordered := report.Plot{Title: "Pairs in order by RTT gap, no cache", XLabel: "share of pairs", YLabel: "share of origins"}
	for i, gap := range gaps {
		ordered.Lines = append(ordered.Lines, report.CDF(fmt.Sprintf("over %d ms", gap.Milliseconds()), s.ordered(apart, i)))
	}
	warming := report.Line{Label: "mean"}
	for turn := range warmingShown {
		var queries []float64
		for _, world := range s.warmings {
			queries = append(queries, world[turn])
		}
		warming.Points = append(warming.Points, report.Point{X: float64(turn + 1), Y: stats.Mean(queries)})
	}
	return []report.Plot{
		{Title: "Chains completed, no cache", XLabel: "share of chains", YLabel: "share of origins", Lines: []report.Line{report.CDF("origins", s.completed(apart))}},
		ordered,
		{Title: "Queries a chain, no cache", XLabel: "queries", YLabel: "share of chains", Lines: []report.Line{report.CDF("completed", s.queries())}},
		{Title: "Queries a chain, with the cache", XLabel: "chains on one graph", YLabel: "queries", Lines: []report.Line{warming}},
	}
}
