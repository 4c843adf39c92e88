package pools

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/activedns/activedns/internal/report"
	"github.com/activedns/activedns/internal/stats"
)

const (
	// maxListed pools go on the page. The JSON has them all.
	maxListed = 2000
	// farApart is the paper's mark of a dispersed pool, in kilometres.
	farApart = 160
	unknown  = "-"
)

// Report lays the result out for people.
func (r *Result) Report() report.Document {
	c := r.Counts
	var notes []string
	if r.Simulated {
		notes = append(notes, "These figures are simulated.")
	}
	notes = append(notes,
		fmt.Sprintf("The server saw %d queries for %d probes, from %d addresses.", c.Queries, c.Probes, c.Addresses),
		fmt.Sprintf("Pairs: %d. Dropped: %d ambiguous, %d incomplete, %d with a third party, %d of other runs.",
			c.Pairs, c.Ambiguous, c.Incomplete, c.ThirdParty, c.Foreign))
	return report.Document{
		Title:    "Resolver pools",
		Notes:    append(notes, r.Warnings...),
		Sections: []report.Section{r.resolverSection(), r.vantageSection(), r.classSection(), r.poolSection()},
	}
}

func (r *Result) resolverSection() report.Section {
	s := report.Section{Title: "Resolvers", Table: report.Table{
		Header: []string{"RESOLVER", "BUSIEST NETWORK", "WHERE", "POOLS MOSTLY", "ECS", "VANTAGE", "ANSWERED", "PAIRS", "ADDRESSES"}, Text: 5,
	}}
	for _, res := range r.Resolvers {
		network, ecs, vantage, answered := unknown, unknown, unknown, unknown
		if len(res.Networks) > 0 {
			network, ecs = res.Networks[0].Prefix.String(), "no"
		}
		if res.ClientSubnet {
			ecs = "yes"
		}
		if res.Vantage > 0 {
			vantage = strconv.Itoa(res.Vantage)
		}
		if res.Sent > 0 {
			answered = report.Percent(stats.Share(res.Answered, res.Sent))
		}
		s.Table.Rows = append(s.Table.Rows, []string{
			res.Name, network, res.where(), r.mainClass(res), ecs, vantage, answered, strconv.Itoa(res.Pairs), strconv.Itoa(res.Addresses),
		})
		if res.Error != "" {
			s.Notes = append(s.Notes, fmt.Sprintf("%s failed: %s.", res.Name, res.Error))
		} else if res.Vantage == 0 {
			s.Notes = append(s.Notes, fmt.Sprintf("%s has no vantage: the server saw %d of its probes, and it takes %d.", res.Name, res.Seen, minSeen))
		}
	}
	return s
}

func (p Place) where() string {
	parts := []string{p.City, p.Country}
	if p.AS != 0 {
		parts = append(parts, fmt.Sprintf("AS%d", p.AS))
	}
	return cmp.Or(strings.Join(slices.DeleteFunc(parts, func(part string) bool { return part == "" }), ", "), unknown)
}

// mainClass is the class with the most pairs, among the pools behind a resolver.
func (r *Result) mainClass(res *resolver) string {
	pairs := map[Class]int{}
	for _, p := range r.Pools {
		if slices.Contains(p.Resolvers, res.Name) {
			pairs[p.Class] += p.Pairs
		}
	}
	switch {
	case len(pairs) > 0:
		return string(slices.MaxFunc(classes, func(a, b Class) int { return pairs[a] - pairs[b] }))
	case res.Pairs > 0:
		return "no pool"
	}
	return unknown
}

func (r *Result) vantageSection() report.Section {
	placed, vantageOf := 0, map[string]int{}
	var same []string
	for i, names := range r.Vantages {
		placed += len(names)
		for _, name := range names {
			vantageOf[name] = i
		}
		if len(names) > 1 {
			same = append(same, fmt.Sprintf("The same vantage (%d): %s.", i+1, strings.Join(names, ", ")))
		}
	}
	s := report.Section{Title: "Vantages"}
	s.Notes = append([]string{fmt.Sprintf("Resolvers placed: %d. Distinct vantages: %d.", placed, len(r.Vantages))}, same...)
	for _, o := range r.Overlaps {
		if a, b := o.Resolvers[0], o.Resolvers[1]; vantageOf[a] != vantageOf[b] {
			s.Notes = append(s.Notes, fmt.Sprintf("Partly shared: %s and %s send %s of their queries from the same networks.", a, b, report.Percent(o.Share)))
		}
	}
	return s
}

func (r *Result) classSection() report.Section {
	s := report.Section{Title: "Pools by class", Table: report.Table{Header: []string{"CLASS", "POOLS", "SHARE"}, Text: 1}, Plots: r.plots()}
	for _, class := range classes {
		n := r.Classes[class]
		s.Table.Rows = append(s.Table.Rows, []string{string(class), strconv.Itoa(n), report.Percent(stats.Share(n, len(r.Pools)))})
	}
	s.Notes = []string{fmt.Sprintf("Initiators that used only themselves, and so are no pool: %d.", r.Counts.Lone)}
	if r.Classes[Unclassified] > 0 {
		s.Notes = append(s.Notes, fmt.Sprintf("A class takes %d pairs, and %d for each member of a uniform pool. More probes would classify more.", minPairs, minExpected))
	}
	note := func(what string, sample []float64, test func(float64) bool) {
		if all := len(sample); all > 0 {
			n := len(slices.DeleteFunc(sample, func(x float64) bool { return !test(x) }))
			s.Notes = append(s.Notes, fmt.Sprintf("%s: %d of %d.", what, n, all))
		}
	}
	note("IPv4 pools wider than a /24", r.sample(prefixLength(32, false)), func(bits float64) bool { return bits < 24 })
	note("IPv6 pools wider than a /48", r.sample(prefixLength(128, false)), func(bits float64) bool { return bits < 48 })
	note("Pools in more than one AS", r.sample(func(p pool) (float64, bool) { return float64(len(p.ASes)), len(p.ASes) > 0 }),
		func(n float64) bool { return n > 1 })
	note(fmt.Sprintf("Pools with a weighted distance over %d km", farApart), r.sample(distance(func(d *distances) float64 { return d.Weighted })),
		func(km float64) bool { return km > farApart })
	return s
}

func (r *Result) poolSection() report.Section {
	s := report.Section{Title: "Each pool", Detail: true, Table: report.Table{
		Header: []string{"INITIATOR", "BEHIND", "CLASS", "MEMBERS", "PAIRS", "OWN SHARE", "P", "PREFIX", "ASES", "KM"}, Text: 3,
	}}
	listed := slices.SortedStableFunc(slices.Values(r.Pools), func(a, b pool) int { return b.Pairs - a.Pairs })
	if len(listed) > maxListed {
		listed, s.Notes = listed[:maxListed], []string{fmt.Sprintf("These are the %d pools with the most pairs. The JSON has them all.", maxListed)}
	}
	slices.SortFunc(listed, func(a, b pool) int { return a.Initiator.Compare(b.Initiator) })
	for _, p := range listed {
		class, pValue, prefix, ases, km := string(p.Class), unknown, unknown, unknown, unknown
		if p.Pattern != "" {
			class += " (" + p.Pattern + ")"
		} else if p.Class == OffLoading && p.Members[0].Pairs == 0 {
			class += " (always)"
		}
		if p.PValue != nil {
			pValue = fmt.Sprintf("%.4f", *p.PValue)
		}
		if p.Prefix != nil {
			prefix = fmt.Sprintf("/%d", p.Prefix.Covering)
		}
		if len(p.ASes) > 0 {
			ases = strconv.Itoa(len(p.ASes))
		}
		if p.Distance != nil {
			km = fmt.Sprintf("%.0f", p.Distance.Weighted)
		}
		s.Table.Rows = append(s.Table.Rows, []string{
			p.Initiator.String(), strings.Join(p.Resolvers, ", "), class,
			strconv.Itoa(len(p.Members)), strconv.Itoa(p.Pairs), fmt.Sprintf("%.3f", p.OwnShare), pValue, prefix, ases, km,
		})
	}
	return s
}
