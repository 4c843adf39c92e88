package bench

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"

	"github.com/activedns/activedns/internal/report"
	"github.com/activedns/activedns/internal/stats"
)

const (
	// maxMovers is the length of a list of names that gained or lost.
	maxMovers = 10
	// leastMove is the difference in milliseconds that a name needs to be listed.
	leastMove = 1
	// fewNames is where a bootstrap's intervals become too narrow to trust.
	fewNames = 30
)

// Report lays the result out for a terminal or a page.
func (r *Result) Report() report.Document {
	d := report.Document{Title: "Resolvers compared"}
	if r.Simulated {
		d.Notes = append(d.Notes, "The network is simulated, and so is every figure.")
	}
	d.Notes = append(d.Notes, fmt.Sprintf("Names: %d asked, %d compared, %d left out. Times are in milliseconds.",
		r.Names.Asked, r.Names.Compared, r.Names.LeftOut))
	for _, failure := range r.Failed {
		d.Notes = append(d.Notes, failure.String()+".")
	}
	if len(r.compared) > 0 {
		d.Notes = append(d.Notes, fmt.Sprintf("Addresses: %d timed by ping, %d by TCP handshake, %d by TCP refusal.",
			r.Addresses.Ping, r.Addresses.TCP, r.Addresses.Refused))
		d.Sections = append(d.Sections, r.times(cold, "Cold: the first query for each name"), r.times(warm, "Warm: the same query again"),
			r.means(), r.verdicts())
		for _, other := range r.Resolvers[1:] {
			d.Sections = append(d.Sections, r.movers(other, r.Resolvers[0])...)
		}
	}
	if len(r.LeftOut) > 0 {
		d.Sections = append(d.Sections, r.leftOut())
	}
	return d
}

func (f Failure) String() string {
	return fmt.Sprintf("%s (%s) is not compared: %s", f.Name, f.Address, f.Error)
}

func (one Resolver) in(p pass) Figures { return [...]Figures{one.Figures, one.Warm}[p] }

func (f Figures) metrics() []Metric { return []Metric{f.ServiceRTT, f.QueryTime, f.Total} }

// times is the paper's Table II.
func (r *Result) times(p pass, title string) report.Section {
	s := report.Section{Title: title, Table: report.Table{Text: 1, Header: []string{"Resolver"}}}
	for _, column := range []struct {
		short, long string
		time        timing
	}{{"RTT", "Service RTT", serviceRTT}, {"Query", "Query time", queryTime}, {"Total", "Total time", total}} {
		s.Table.Header = append(s.Table.Header, column.short+" 25%", "50%", "75%", "mean")
		plot := report.Plot{Title: fmt.Sprintf("%s, %s", column.long, p), XLabel: "ms", YLabel: "Share of names", LogX: true}
		for _, one := range r.Resolvers {
			plot.Lines = append(plot.Lines, report.CDF(one.Name, r.sample(one, p, column.time)))
		}
		s.Plots = append(s.Plots, plot)
	}
	for _, one := range r.Resolvers {
		row := []string{one.Name}
		for _, m := range one.in(p).metrics() {
			row = append(row, report.Millis(m.P25), report.Millis(m.P50), report.Millis(m.P75), report.Millis(m.Avg))
		}
		s.Table.Rows = append(s.Table.Rows, row)
	}
	return s
}

func (r *Result) means() report.Section {
	s := report.Section{
		Title: "Means, with 95% confidence intervals",
		Table: report.Table{Text: 2, Header: []string{"Resolver", "Pass", "Service RTT", "Total"}},
	}
	several, first := len(r.Resolvers) > 1, r.Resolvers[0].Name
	if several {
		s.Table.Header = append(s.Table.Header, "Total against "+first)
		s.Notes = append(s.Notes, "A difference whose interval spans zero may be chance.")
	}
	if len(r.compared) < fewNames {
		s.Notes = append(s.Notes, fmt.Sprintf("With fewer than %d names the intervals are too narrow.", fewNames))
	}
	for _, p := range passes {
		for i, one := range r.Resolvers {
			f := one.in(p)
			row := []string{one.Name, p.String(), f.ServiceRTT.AvgCI.around("%.1f", f.ServiceRTT.Avg), f.Total.AvgCI.around("%.1f", f.Total.Avg)}
			if i > 0 {
				row = append(row, f.Total.DiffCI.around("%+.1f", f.Total.Diff))
			} else if several {
				row = append(row, "")
			}
			s.Table.Rows = append(s.Table.Rows, row)
		}
	}
	return s
}

func (in Interval) around(verb string, value float64) string {
	return fmt.Sprintf(verb+" ("+verb+" to "+verb+")", value, in[0], in[1])
}

func (r *Result) verdicts() report.Section {
	s := report.Section{Title: "Answers that do not serve the site"}
	if !slices.ContainsFunc(r.Resolvers, func(one Resolver) bool { return one.Checked+one.Warm.Checked > 0 }) {
		s.Notes = []string{"None could be checked: no address showed a valid certificate for its name."}
		return s
	}
	s.Table = report.Table{Text: 1, Header: []string{"Resolver", "Broken, cold", "Broken, warm", "Odd, cold", "Odd, warm"}}
	s.Notes = []string{
		"Broken: it fails over HTTPS where another address serves the site. Odd: its reply is not the one that most give.",
		"A broken address that answers probes still counts in the times, and is often near.",
	}
	share := func(f Figures) string {
		return fmt.Sprintf("%d of %d (%s)", f.Broken, f.Checked, report.Percent(f.BrokenShare))
	}
	for _, one := range r.Resolvers {
		s.Table.Rows = append(s.Table.Rows, []string{one.Name, share(one.Figures), share(one.Warm), strconv.Itoa(one.Odd), strconv.Itoa(one.Warm.Odd)})
	}
	return s
}

// movers lists the names whose service RTT falls and rises most with one
// resolver in place of the first.
func (r *Result) movers(one, first Resolver) []report.Section {
	list := func(verb string, sign float64) report.Section {
		move := func(t *trial) float64 {
			return sign * stats.Millis(t.answers[one.index][warm].path.rtt-t.answers[first.index][warm].path.rtt)
		}
		moved := slices.DeleteFunc(slices.Clone(r.compared), func(t *trial) bool { return move(t) < leastMove })
		slices.SortStableFunc(moved, func(a, b *trial) int { return cmp.Compare(move(b), move(a)) })
		s := report.Section{
			Title: fmt.Sprintf("Names that %s most with %s in place of %s", verb, one.Name, first.Name), Detail: true,
			Table: report.Table{Text: 3, Header: []string{"Name", first.Name, one.Name, "RTT before", "RTT after", "Change"}},
			Notes: []string{fmt.Sprintf("%d of %d names %s %d ms or more, by their warm answers.", len(moved), len(r.compared), verb, leastMove)},
		}
		for _, t := range moved[:min(len(moved), maxMovers)] {
			before, after := t.answers[first.index][warm], t.answers[one.index][warm]
			s.Table.Rows = append(s.Table.Rows, []string{
				t.name, before.marked(), after.marked(),
				report.Millis(stats.Millis(before.path.rtt)), report.Millis(stats.Millis(after.path.rtt)), fmt.Sprintf("%+.1f", sign*move(t)),
			})
		}
		return s
	}
	return []report.Section{list("gained", -1), list("lost", 1)}
}

func (a answer) marked() string {
	if a.verdict == broken || a.verdict == odd {
		return fmt.Sprintf("%s (%s)", a.addr, a.verdict)
	}
	return a.addr.String()
}

func (r *Result) leftOut() report.Section {
	s := report.Section{Title: "Names left out", Table: report.Table{Text: 3, Header: []string{"Resolver", "Gave", "Example", "Names"}}}
	for _, left := range r.LeftOut {
		s.Table.Rows = append(s.Table.Rows, []string{cmp.Or(left.Resolver, "(all)"), lackTexts[lack(left.Reason)], left.Example, strconv.Itoa(left.Names)})
	}
	return s
}
