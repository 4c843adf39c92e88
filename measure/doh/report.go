package doh

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/activedns/activedns/internal/report"
	"github.com/activedns/activedns/internal/stats"
)

const absent = "-"

// Report lays the result out for a terminal or a page.
func (r *Result) Report() report.Document {
	d := report.Document{Title: "What encrypted DNS costs from here"}
	if r.Simulated {
		d.Notes = append(d.Notes, "These figures are simulated.")
	}
	d.Notes = append(d.Notes, fmt.Sprintf("Rounds: %d, each with a new connection and %d queries. Times are medians, in ms.", r.Rounds, r.Queries))
	if r.Zone != "" {
		d.Notes = append(d.Notes, fmt.Sprintf("Each query is for a new name under %s, to force a cache miss.", r.Zone))
	} else {
		d.Notes = append(d.Notes, fmt.Sprintf("Each query is for %s, a cache hit. To measure misses, name a zone of your own with --zone.", strings.TrimSuffix(cachedName, ".")))
	}
	sections := []report.Section{r.steps(), r.spread(), r.extra(), r.remarks(), r.servers()}
	d.Sections = slices.DeleteFunc(sections, func(s report.Section) bool {
		return len(s.Table.Rows) == 0 && (len(s.Table.Header) > 0 || len(s.Notes) == 0)
	})
	return d
}

func (r *Result) steps() report.Section {
	s := report.Section{
		Title: "First and reused connections",
		Table: table("BOOTSTRAP", "TCP", "TLS", "QUIC", "QUERY", "FIRST", "REUSED"),
		Notes: []string{"FIRST is the whole time to a new connection's first answer, and the columns before it are its steps."},
	}
	if r.Zone != "" {
		s.Table.Header = append(s.Table.Header, "CACHED")
		s.Notes = append(s.Notes, "REUSED is a later query. CACHED is a name asked again, which is about one round trip to the resolver.")
	}
	for _, res := range r.Resolvers {
		if res.First == nil {
			continue
		}
		var cells []string
		for _, step := range []*stats.Summary{res.Bootstrap, res.TCP, res.TLS, res.QUIC, res.FirstQuery, res.First, res.Reused, res.Cached} {
			cell := absent
			if step != nil {
				cell = report.Millis(step.P50)
			}
			cells = append(cells, cell)
		}
		s.Table.Rows = append(s.Table.Rows, res.row(cells...)[:len(s.Table.Header)])
	}
	s.Plots = r.plots(report.Plot{XLabel: "time to an answer (ms)", YLabel: "share of queries"}, func(res *resolver, label string) []report.Line {
		if res.Protocol == do53 {
			return []report.Line{report.CDF(label, res.first)}
		}
		return []report.Line{report.CDF(label+", first", res.first), report.CDF(label+", reused", res.reused)}
	})
	return s
}

func (r *Result) spread() report.Section {
	s := report.Section{Title: "Time for each query, by the number of queries", Table: r.costs(func(c cost) string {
		if c.Multiplier == nil {
			return report.Millis(c.Millis)
		}
		return fmt.Sprintf("%s (%.2fx)", report.Millis(c.Millis), *c.Multiplier)
	})}
	if baseline := r.Resolvers[0]; baseline.First != nil {
		s.Notes = []string{fmt.Sprintf("In brackets is the multiple of plain DNS to the baseline, %s.", baseline.Server)}
	}
	s.Plots = r.plots(report.Plot{XLabel: "queries", YLabel: "time for each (ms)", LogX: true}, func(res *resolver, label string) []report.Line {
		line := report.Line{Label: label}
		for _, c := range res.Spread {
			line.Points = append(line.Points, report.Point{X: float64(c.Queries), Y: c.Millis})
		}
		return []report.Line{line}
	})
	return s
}

func (r *Result) extra() report.Section {
	return report.Section{
		Title: "The cost of encryption alone",
		Notes: []string{"Time added to each query, against the same provider's plain DNS."},
		Table: r.costs(func(c cost) string {
			if c.Extra == nil {
				return ""
			}
			return fmt.Sprintf("%+.1f", *c.Extra)
		}),
	}
}

// costs makes a table with a column for each length. It leaves out a resolver
// whose cells are empty.
func (r *Result) costs(cell func(cost) string) report.Table {
	t := table()
	for _, n := range lengths {
		t.Header = append(t.Header, strconv.Itoa(n))
	}
	for _, res := range r.Resolvers {
		var cells []string
		for _, c := range res.Spread {
			cells = append(cells, cell(c))
		}
		if len(cells) > 0 && cells[0] != "" {
			t.Rows = append(t.Rows, res.row(cells...))
		}
	}
	return t
}

func (r *Result) remarks() report.Section {
	s := report.Section{Title: "Failures and warnings"}
	for _, res := range r.Resolvers {
		say := func(format string, args ...any) {
			s.Notes = append(s.Notes, title(res.Name, res.Protocol)+": "+fmt.Sprintf(format, args...)+".")
		}
		switch {
		case res.Failures > 0 && res.Connections == 0:
			say("not measured: %s", res.Error)
		case res.Failures > 0:
			say("%d of %d queries failed, and are in no time above; the first: %s", res.Failures, res.Failures+res.Answers, res.Error)
		}
		if res.ClosesAfter > 0 {
			say("the server closes a connection after query %d, so longer runs pay for new ones", res.ClosesAfter)
		}
		for _, warning := range res.Warnings {
			say("%s", warning)
		}
	}
	return s
}

func (r *Result) servers() report.Section {
	s := report.Section{Title: "Servers", Detail: true, Table: table("SERVER", "ADDRESS", "NEGOTIATED", "CONNECTIONS", "ANSWERS", "FAILURES")}
	s.Table.Text += 3
	for _, res := range r.Resolvers {
		s.Table.Rows = append(s.Table.Rows, res.row(res.Server, res.Address, res.Negotiated,
			strconv.Itoa(res.Connections), strconv.Itoa(res.Answers), strconv.Itoa(res.Failures)))
	}
	return s
}

// plots makes one plot for each provider, with the baseline for reference. Each
// protocol has its place among the lines, and so the same colour in every plot.
func (r *Result) plots(frame report.Plot, lines func(res *resolver, label string) []report.Line) []report.Plot {
	var plots []report.Plot
	for _, res := range r.Resolvers[1:] {
		if res.First == nil || slices.ContainsFunc(plots, func(p report.Plot) bool { return p.Title == res.Name }) {
			continue
		}
		plot := frame
		plot.Title, plot.Lines = res.Name, lines(r.Resolvers[0], "baseline")
		for _, p := range []protocol{doH, doT, doQ, do53} {
			found := &resolver{Protocol: p}
			if i := slices.IndexFunc(r.Resolvers, func(o *resolver) bool { return o.Name == res.Name && o.Protocol == p }); i > 0 {
				found = r.Resolvers[i]
			}
			plot.Lines = append(plot.Lines, lines(found, titles[p])...)
		}
		plots = append(plots, plot)
	}
	return plots
}

func table(columns ...string) report.Table {
	return report.Table{Header: append([]string{"RESOLVER", "PROTOCOL"}, columns...), Text: 2}
}

func (r *resolver) row(cells ...string) []string {
	return append([]string{r.Name, titles[r.Protocol]}, cells...)
}
