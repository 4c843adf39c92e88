package ledger

import (
	"fmt"
	"slices"
	"time"

	"golang.org/x/text/language"
	"golang.org/x/text/message"

	"github.com/activedns/activedns/internal/report"
	"github.com/activedns/activedns/internal/top"
)

const stamp = "2 Jan 2006 15:04 MST"

func count(n int64) string { return message.NewPrinter(language.English).Sprint(n) }

func (f Figures) part(n int64) string {
	return fmt.Sprintf("%s (%s)", count(n), report.Percent(float64(n)/float64(max(f.Queries, 1))))
}

// Report is for somebody who does not run the server. Its times are in the local zone.
func (p Period) Report() report.Document {
	d := report.Document{
		Title: fmt.Sprintf("DNS from %s to %s", p.Since.Local().Format(stamp), p.Until.Local().Format(stamp)),
		Notes: append(p.headline(), p.Problems...),
		Sections: []report.Section{
			p.comparison(), p.sites(),
			savings("The names that gave most", "Name", p.Names), savings("The networks that gave most", "Network that clients were sent to", p.Networks),
			ranking("Evictions by reason", "Reason", "Evictions", top.Ranked(p.EvictionsByReason, shown)),
			ranking("Evictions by network", "Network", "Evictions", p.EvictionsByNetwork),
			ranking("The domains that failed most", "Domain", "Queries", p.FailingZones),
		},
	}
	d.Sections = slices.DeleteFunc(d.Sections, func(s report.Section) bool { return len(s.Table.Rows) == 0 })
	return d
}

func (p Period) headline() (lines []string) {
	if p.Queries == 0 {
		return []string{"No query is on record for this period."}
	}
	lines = append(lines, fmt.Sprintf("Of %s queries, %s were sent to a nearer server, %s were blocked and %s failed.",
		count(p.Queries), p.part(p.Steered), p.part(p.Blocked), p.part(p.Failed)))
	if p.Steered > 0 {
		lines = append(lines, fmt.Sprintf("Over all queries, the server was %.1f ms nearer than it would have been. For those that were steered, it was %.1f ms.",
			p.Gain.All, p.Gain.Steered))
	}
	if p.Shadowed > 0 {
		lines = append(lines, fmt.Sprintf("In shadow mode, which changes no answer, %s would have been steered. That would have gained %.1f ms over all queries, and %.1f ms for each of those.",
			p.part(p.Shadowed), p.ShadowGain.All, p.ShadowGain.Steered))
	}
	return lines
}

func (p Period) comparison() report.Section {
	s := report.Section{Title: "Against the period before", Table: report.Table{Header: []string{"", "This period", "The one before"}, Text: 1}, Plots: p.plots()}
	row := func(label string, of func(Figures) string) {
		before := "-"
		if p.Previous.Queries > 0 {
			before = of(p.Previous)
		}
		s.Table.Rows = append(s.Table.Rows, []string{label, of(p.Figures), before})
	}
	row("Queries", func(f Figures) string { return count(f.Queries) })
	row("Steered", func(f Figures) string { return f.part(f.Steered) })
	row("Gain over all queries, ms", func(f Figures) string { return report.Millis(f.Gain.All) })
	row("Gain over steered queries, ms", func(f Figures) string { return report.Millis(f.Gain.Steered) })
	if p.Shadowed+p.Previous.Shadowed > 0 {
		row("Would have been steered", func(f Figures) string { return f.part(f.Shadowed) })
		row("Their gain over all queries, ms", func(f Figures) string { return report.Millis(f.ShadowGain.All) })
	}
	row("Blocked", func(f Figures) string { return f.part(f.Blocked) })
	row("Failed", func(f Figures) string { return f.part(f.Failed) })
	row("Evictions", func(f Figures) string { return count(f.Evictions) })
	s.Notes = []string{
		"The gain is the round-trip time to the addresses that a name's owner gave, less that to the ones that clients got, as this resolver measured both. " +
			"It is saved on each round trip of a connection. An eviction is an address that was taken out of a name's answers.",
	}
	return s
}

func (p Period) plots() []report.Plot {
	unit, units, each := time.Hour, "Hours", "an hour"
	if p.Until.Sub(p.Since) > 3*24*time.Hour {
		unit, units = 24*time.Hour, "Days"
	}
	if p.StepSeconds > 3600 {
		each = "a day"
	}
	line := func(label string, of func(Figures) float64) report.Line {
		l := report.Line{Label: label}
		for _, point := range p.Series {
			l.Points = append(l.Points, report.Point{X: float64(point.Time.Sub(p.Since)) / float64(unit), Y: of(point.Figures)})
		}
		return l
	}
	plot := func(title, y string, lines ...report.Line) report.Plot {
		return report.Plot{Title: title, XLabel: units + " from " + p.Since.Local().Format(stamp), YLabel: y, Lines: lines}
	}
	gains := []report.Line{line("All queries", func(f Figures) float64 { return f.Gain.All }), line("Steered", func(f Figures) float64 { return f.Gain.Steered })}
	if p.Shadowed > 0 {
		gains = append(gains, line("All, in shadow mode", func(f Figures) float64 { return f.ShadowGain.All }))
	}
	return []report.Plot{
		plot("Gain", "ms", gains...),
		plot("Queries", "Queries "+each, line("All", func(f Figures) float64 { return float64(f.Queries) }),
			line("Steered", func(f Figures) float64 { return float64(f.Steered) }), line("Blocked", func(f Figures) float64 { return float64(f.Blocked) })),
		plot("Failures", "Queries "+each, line("Failed", func(f Figures) float64 { return float64(f.Failed) })),
		plot("Evictions", "Evictions "+each, line("Evictions", func(f Figures) float64 { return float64(f.Evictions) })),
	}
}

func (p Period) sites() report.Section {
	s := report.Section{Title: "By site", Table: report.Table{Header: []string{"Site", "Queries", "Steered", "Gain over all, ms", "Over steered, ms", "Failed", "Evictions"}, Text: 1}}
	for _, f := range p.Sites {
		s.Table.Rows = append(s.Table.Rows, []string{
			f.Site, count(f.Queries), f.part(f.Steered), report.Millis(f.Gain.All), report.Millis(f.Gain.Steered), f.part(f.Failed), count(f.Evictions),
		})
	}
	return s
}

func savings(title, key string, all []Saving) report.Section {
	s := report.Section{Title: title, Table: report.Table{Header: []string{key, "Share of the gain"}, Text: 1}}
	for _, saving := range all {
		s.Table.Rows = append(s.Table.Rows, []string{saving.Key, report.Percent(saving.Share)})
	}
	return s
}

func ranking(title, key, unit string, items []top.Item[string]) report.Section {
	s := report.Section{Title: title, Table: report.Table{Header: []string{key, unit}, Text: 1}}
	for _, item := range items {
		s.Table.Rows = append(s.Table.Rows, []string{item.Key, count(item.Count)})
	}
	return s
}
