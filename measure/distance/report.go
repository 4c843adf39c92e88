package distance

import (
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/activedns/activedns/internal/report"
	"github.com/activedns/activedns/internal/subnet"
)

// leastToJudge is how many equal answers make a provider suspect.
const leastToJudge = 3

// Report returns the ranking as people read it.
func (r *Result) Report() report.Document {
	origin := r.Origin
	if r.OriginAddress.IsValid() && r.OriginAddress.String() != origin {
		origin += " (" + r.OriginAddress.String() + ")"
	}
	sections := []report.Section{r.ranking(), r.failures(), r.providers(), r.chains()}
	sections = slices.DeleteFunc(sections, func(s report.Section) bool { return len(s.Table.Rows) == 0 })
	return report.Document{
		Title: "Distance from " + origin,
		Notes: []string{
			fmt.Sprintf("Chains completed: %d of %d. Queries through %s: %d. Answers from the cache: %d.",
				r.Completed, len(r.Hosts), r.Resolver, r.Queries, r.CachedAnswers),
			"A length is no RTT. It only orders hosts from one origin, and poorly where they are close.",
		},
		Sections: sections,
	}
}

func (r *Result) ranking() report.Section {
	table := report.Table{Header: []string{"Host", "Address", "Rank", "Length", "Links", "Queries"}, Text: 2}
	var lengths []float64
	for _, h := range r.Hosts[:r.Completed] {
		lengths = append(lengths, float64(h.Length))
		table.Rows = append(table.Rows, append([]string{h.Host, h.Address.String()}, figures(h.Rank, h.Length, len(h.Chain), h.Queries)...))
	}
	queries := report.Line{Label: "queries"}
	for turn, n := range r.queriesInTurn {
		queries.Points = append(queries.Points, report.Point{X: float64(turn + 1), Y: float64(n)})
	}
	return report.Section{Title: "Nearest first", Table: table, Plots: []report.Plot{
		{Title: "Lengths of chains", XLabel: "length", YLabel: "share of hosts", Lines: []report.Line{report.CDF("completed", lengths)}},
		{Title: "Queries as the graph grows", XLabel: "host, in the order given", YLabel: "queries", Lines: []report.Line{queries}},
	}}
}

func (r *Result) failures() report.Section {
	table := report.Table{Header: []string{"Host", "Why"}, Text: 2}
	for _, h := range r.Hosts[r.Completed:] {
		table.Rows = append(table.Rows, []string{h.Host, h.Error})
	}
	return report.Section{Title: "Not ranked", Table: table}
}

func (r *Result) providers() report.Section {
	section := report.Section{Title: "Providers", Table: report.Table{
		Header: []string{"Name", "Role", "Queries", "Failures", "Answers", "Mapped", "Replicas", "Median scope"}, Text: 2,
	}}
	scopes := report.Plot{Title: "Scopes of answers", XLabel: "prefix length", YLabel: "share of answers"}
	for _, p := range r.Providers {
		row := append([]string{p.Name, p.Role}, figures(p.Queries, p.Failures, p.Answers, p.Mapped, p.Replicas)...)
		scope := "-"
		if p.Mapped > 0 {
			scope = fmt.Sprintf("/%.0f", p.MedianScope)
			scopes.Lines = append(scopes.Lines, report.CDF(p.Name, p.scopes))
		}
		section.Table.Rows = append(section.Table.Rows, append(row, scope))
		section.Notes = append(section.Notes, p.warnings()...)
	}
	if len(scopes.Lines) > 0 {
		section.Plots = []report.Plot{scopes}
	}
	return section
}

func (p Provider) warnings() (notes []string) {
	if p.Failures > 0 {
		notes = append(notes, fmt.Sprintf("%s failed (%s), so chains may lack its links and votes.", p.Name, p.LastFailure))
	}
	if p.Answers > 0 && p.Mapped == 0 {
		notes = append(notes, p.Name+" gave no public address with a scope, so it was of no use.")
	}
	if p.Role != string(voter) && p.Mapped >= leastToJudge && !p.varies {
		notes = append(notes, p.Name+" gave every subnet the same replicas. Unless the hosts are all close, it uses anycast and hides their distances: make it a voter.")
	}
	return notes
}

func (r *Result) chains() report.Section {
	table := report.Table{Header: []string{"Host", "Chain, with the cost of each link", "Built from", "Rounds", "Backtracks"}, Text: 3}
	for _, h := range r.Hosts[:r.Completed] {
		from := "origin"
		if h.Reversed {
			from = "host"
		}
		table.Rows = append(table.Rows, append([]string{h.Host, spell(subnet.Of(r.OriginAddress), h.Chain), from}, figures(h.Rounds, h.Backtracks)...))
	}
	return report.Section{Title: "Chains", Table: table, Detail: true}
}

func spell(start netip.Prefix, chain []Hop) string {
	steps := []string{start.String()}
	for _, hop := range chain {
		steps = append(steps, fmt.Sprintf("%s (%d)", hop.Subnet, hop.Cost))
	}
	return strings.Join(steps, " → ")
}

func figures(numbers ...int) (cells []string) {
	for _, n := range numbers {
		cells = append(cells, strconv.Itoa(n))
	}
	return cells
}
