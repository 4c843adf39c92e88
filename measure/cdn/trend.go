package cdn

import (
	"fmt"
	"slices"
	"time"

	"github.com/activedns/activedns/internal/report"
	"github.com/activedns/activedns/internal/stats"
)

// Trend follows each pair of the latest run back through the earlier ones.
type Trend struct {
	Simulated bool        `json:"simulated"`
	Runs      []time.Time `json:"runs"`
	Pairs     []course    `json:"pairs"`
}

// course is one pair over time.
type course struct {
	key
	Points []point `json:"points"`
	// Change is absent unless the pair's last two runs share a site.
	Change *change `json:"change,omitempty"`
}

type point struct {
	Time    time.Time `json:"time"`
	Sites   int       `json:"sites"`
	Mapping float64   `json:"mapping_ms"`
	DNS     float64   `json:"dns_ms"`
	Hits    float64   `json:"hit_share"`

	readings []reading
}

// change compares two runs on the sites that they share.
type change struct {
	Since       time.Time  `json:"since"`
	Sites       int        `json:"sites"`
	Before      float64    `json:"before_ms"`
	After       float64    `json:"after_ms"`
	MappingTest comparison `json:"mapping_test"`
}

// Trend compares the runs.
func (h *History) Trend() *Trend {
	trend := &Trend{Runs: mapped(h.runs, func(run storedRun) time.Time { return run.Time }), Pairs: []course{}}
	points := map[key][]point{}
	var latest []key
	for _, run := range h.runs {
		trend.Simulated, latest = trend.Simulated || run.Simulated, nil
		for _, g := range run.Groups {
			for _, p := range g.Resolvers {
				k := key{g.CDN, g.Family, p.Name}
				at := point{run.Time, len(g.Sites), stats.Round(stats.Median(p.Mapping)), p.DNS, p.Hits, nil}
				for i, name := range g.Sites {
					at.readings = append(at.readings, reading{Name: name, Mapping: p.Mapping[i]})
				}
				points[k], latest = append(points[k], at), append(latest, k)
				if len(points[k]) > 2 {
					points[k][len(points[k])-3].readings = nil // only the last two are compared
				}
			}
		}
	}
	for _, k := range latest {
		trend.Pairs = append(trend.Pairs, course{k, points[k], lastChange(points[k])})
	}
	return trend
}

func lastChange(points []point) *change {
	if len(points) < 2 {
		return nil
	}
	then, now := points[len(points)-2], points[len(points)-1]
	before, after := mapped(alsoIn(then.readings, now.readings), mappingOf), mapped(alsoIn(now.readings, then.readings), mappingOf)
	if len(before) == 0 {
		return nil
	}
	return &change{then.Time, len(before), stats.Round(stats.Median(before)), stats.Round(stats.Median(after)), compare(after, before, level)}
}

// Report shows the trend alone.
func (t *Trend) Report() report.Document {
	document := report.Document{Title: "Resolvers and CDNs over time", Sections: t.sections()}
	if t.Simulated {
		document.Notes = []string{simulatedNote}
	}
	return document
}

func (t *Trend) sections() []report.Section {
	changes := report.Section{Title: "Changes in mapping since the run before"}
	if len(t.Runs) < 2 {
		changes.Notes = []string{"The file needs a second run before any can be compared."}
		return []report.Section{changes}
	}
	all := report.Section{Title: "Every pair over time", Detail: true, Table: report.Table{Text: 5, Header: []string{
		"CDN", "FAMILY", "RESOLVER", "SINCE", "VERDICT", "SITES", "BEFORE", "NOW", "CHANGE", "KS D", "P",
	}}}
	changes.Table = all.Table
	verdicts := map[verdict]int{}
	for _, c := range t.Pairs {
		if c.Change == nil {
			continue
		}
		test := c.Change.MappingTest
		row := slices.Concat([]string{
			c.CDN, c.Family.String(), c.Resolver, minute(c.Change.Since), string(test.Verdict),
			fmt.Sprint(c.Change.Sites), report.Millis(c.Change.Before), report.Millis(c.Change.After),
		}, test.cells())
		all.Table.Rows = append(all.Table.Rows, row)
		verdicts[test.Verdict]++
		if test.Verdict == worse || test.Verdict == better {
			changes.Table.Rows = append(changes.Table.Rows, row)
		}
	}
	changes.Notes = []string{
		fmt.Sprintf("%d runs, from %s to %s UTC.", len(t.Runs), minute(t.Runs[0]), minute(t.Runs[len(t.Runs)-1])),
		fmt.Sprintf("Pairs: %d worse, %d better, %d alike, %d unclear or new.",
			verdicts[worse], verdicts[better], verdicts[alike], len(t.Pairs)-verdicts[worse]-verdicts[better]-verdicts[alike]),
	}
	all.Plots = mapped(groupBy(t.Pairs, course.scope), t.plot)
	return []report.Section{changes, all}
}

func (t *Trend) plot(courses []course) report.Plot {
	return report.Plot{
		Title:  fmt.Sprintf("%s over %s", courses[0].CDN, courses[0].Family),
		XLabel: "days since " + minute(t.Runs[0]), YLabel: "median handshake, ms",
		Lines: mapped(courses, func(c course) report.Line {
			return report.Line{Label: c.Resolver, Points: mapped(c.Points, func(p point) report.Point {
				return report.Point{X: p.Time.Sub(t.Runs[0]).Hours() / 24, Y: p.Mapping}
			})}
		}),
	}
}

func minute(t time.Time) string { return t.UTC().Format("2006-01-02 15:04") }
