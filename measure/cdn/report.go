package cdn

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/activedns/activedns/internal/report"
)

const (
	simulatedNote = "These figures are simulated: the resolvers, CDNs and sites are invented."
	// fallbackMillis is how long Happy Eyeballs waits for IPv6 (RFC 8305 section 5).
	fallbackMillis = 250
	// A proxy is suspected if each of proxyCDNs or more is always within proxyMillis.
	proxyMillis, proxyCDNs = 2, 3
	// shownFailures is how many are listed on a terminal.
	shownFailures = 10
)

// Report lays the result out for people.
func (r *Result) Report() report.Document {
	document := report.Document{Title: "Which resolver maps this network best onto each CDN", Notes: r.notes()}
	if len(r.Pairs) > 0 {
		document.Sections = []report.Section{r.summary(), r.mapping(), r.resolution()}
	}
	if len(r.Penalties) > 0 {
		document.Sections = append(document.Sections, r.penalty())
	}
	if r.History != nil {
		document.Sections = append(document.Sections, r.History.sections()...)
	}
	document.Sections = append(document.Sections, r.failures()...)
	return document
}

func (r *Result) notes() (notes []string) {
	if r.Simulated {
		notes = append(notes, simulatedNote)
	}
	notes = append(notes, fmt.Sprintf("Names: %s. Times are in milliseconds.", r.Names))
	for _, blocked := range r.Blocked {
		notes = append(notes, fmt.Sprintf("Left out as blocked: %s.", blocked))
	}
	for _, absent := range r.Unmeasured {
		notes = append(notes, fmt.Sprintf("Not measured: %s.", absent))
	}
	if n := len(r.SmallerCDNs); n > 0 {
		notes = append(notes, fmt.Sprintf("Only the %d CDNs with the most sites are measured. Of %d more, the largest are %s.",
			maxCDNs, n, list(r.SmallerCDNs[:min(n, maxCDNs)])))
	}
	distant := slices.ContainsFunc(r.Pairs, func(p pair) bool { return p.Mapping.P75 >= proxyMillis })
	if !distant && len(groupBy(r.Pairs, func(p pair) string { return p.CDN })) >= proxyCDNs {
		notes = append(notes, fmt.Sprintf("Every CDN is within %d ms. If a proxy answers this network's handshakes, they say nothing of the CDNs.", proxyMillis))
	}
	return notes
}

func (r *Result) summary() report.Section {
	table := report.Table{Text: 6, Header: []string{"CDN", "FAMILY", "BEST", "ALIKE", "UNCLEAR", "WORSE", "SITES", "BEST MEDIAN"}}
	for _, pairs := range groupBy(r.Pairs, pair.scope) {
		names := map[verdict][]string{}
		var winner pair
		for _, p := range pairs {
			name, test := p.Resolver, p.MappingTest
			switch test.Verdict {
			case best:
				winner = p
			case worse, unclear:
				name += fmt.Sprintf(" (%s)", signed(test.Difference))
			}
			names[test.Verdict] = append(names[test.Verdict], name)
		}
		with := func(v verdict) string { return cmp.Or(list(names[v]), "-") }
		table.Rows = append(table.Rows, []string{
			winner.CDN, winner.Family.String(), winner.Resolver, with(alike), with(unclear), with(worse),
			fmt.Sprint(len(winner.Sites)), report.Millis(winner.Mapping.P50),
		})
	}
	return report.Section{Title: "The best resolver for each CDN", Table: table, Notes: r.overall()}
}

func (r *Result) overall() []string {
	var sound []string
	for _, pairs := range groupBy(r.Pairs, func(p pair) string { return p.Resolver }) {
		if !slices.ContainsFunc(pairs, func(p pair) bool { return p.MappingTest.Verdict == worse }) {
			sound = append(sound, pairs[0].Resolver)
		}
	}
	return []string{"Which of those alike comes first may be chance. Not shown to be worse on any CDN: " + cmp.Or(list(sound), "none") + "."}
}

func (r *Result) mapping() report.Section {
	return report.Section{
		Title: "Mapping: the TCP handshake with the edge that each resolver gave",
		Table: report.Table{
			Text:   4,
			Header: []string{"CDN", "FAMILY", "RESOLVER", "VERDICT", "P25", "MEDIAN", "P75", "TO BEST", "KS D", "P"},
			Rows: mapped(r.Pairs, func(p pair) []string {
				return slices.Concat([]string{
					p.CDN, p.Family.String(), p.Resolver, string(p.MappingTest.Verdict),
					report.Millis(p.Mapping.P25), report.Millis(p.Mapping.P50), report.Millis(p.Mapping.P75),
				}, p.MappingTest.cells())
			}),
		},
		Notes: []string{fmt.Sprintf("Worse: a Kolmogorov-Smirnov test against the best is significant, and the gap is at least %d ms and %.0f%%. Unclear: it takes more sites to tell.",
			marginMillis, 100*marginShare)},
		Plots: r.distributions("handshake, ms", mappingOf),
	}
}

func (r *Result) resolution() report.Section {
	section := report.Section{
		Title: "DNS: the time of a query after one to warm the cache",
		Table: report.Table{
			Text:   4,
			Header: []string{"CDN", "FAMILY", "RESOLVER", "VERDICT", "MEDIAN", "TO BEST", "KS D", "P", "HITS", "IN", "MISSES", "IN", "UNKNOWN"},
			Rows: mapped(r.Pairs, func(p pair) []string {
				return slices.Concat([]string{p.CDN, p.Family.String(), p.Resolver, string(p.DNSTest.Verdict), report.Millis(p.DNS.P50)},
					p.DNSTest.cells(), p.Cache.Hits.cells(), p.Cache.Misses.cells(), p.Cache.Unknown.cells()[:1])
			}),
		},
		Notes: []string{"Hits and misses are inferred from TTLs, and are unknown where a resolver rewrites them."},
		Plots: r.distributions("query, ms", dnsOf),
	}
	var guessed []string
	for _, p := range r.Pairs {
		if slices.ContainsFunc(p.Sites, func(r reading) bool { return !r.Authoritative }) {
			guessed = append(guessed, p.CDN)
		}
	}
	if len(guessed) > 0 {
		section.Notes = append(section.Notes,
			"Some TTLs are estimated from the resolvers' answers, as these CDNs' name servers did not give them: "+list(slices.Compact(guessed))+".")
	}
	return section
}

func (r *Result) distributions(axis string, of func(reading) float64) []report.Plot {
	return mapped(groupBy(r.Pairs, pair.scope), func(pairs []pair) report.Plot {
		return report.Plot{
			Title: fmt.Sprintf("%s over %s", pairs[0].CDN, pairs[0].Family), XLabel: axis, YLabel: "share of sites",
			Lines: mapped(pairs, func(p pair) report.Line { return report.CDF(p.Resolver, mapped(p.Sites, of)) }),
		}
	})
}

func (r *Result) penalty() report.Section {
	section := report.Section{Title: "The IPv6 penalty, on the sites that have both families", Table: report.Table{
		Text:   3,
		Header: []string{"CDN", "RESOLVER", "IPV6 IS", "SITES", "IPV4", "IPV6", "PENALTY", "KS D", "P", "IN DNS", "P"},
		Rows: mapped(r.Penalties, func(p penalty) []string {
			return slices.Concat([]string{p.CDN, p.Resolver, string(p.MappingTest.Verdict), fmt.Sprint(p.Sites), report.Millis(p.IPv4), report.Millis(p.IPv6)},
				p.MappingTest.cells(), []string{signed(p.DNSTest.Difference), pValue(p.DNSTest.P)})
		}),
	}}
	if slices.ContainsFunc(r.Penalties, func(p penalty) bool { return p.MappingTest.Verdict == worse && p.IPv6 < fallbackMillis }) {
		section.Notes = []string{fmt.Sprintf("Clients pay the penalty wherever IPv6 connects within %d ms: Happy Eyeballs tries IPv4 only after that.", fallbackMillis)}
	}
	return section
}

// failures returns a short list, and for the page a whole one if that is longer.
func (r *Result) failures() []report.Section {
	if len(r.Failures) == 0 {
		return nil
	}
	short := report.Section{Title: "Sites left out of a family, as one resolver had no usable result", Table: report.Table{
		Text:   5,
		Header: []string{"SITE", "CDN", "FAMILY", "RESOLVER", "REASON"},
		Rows: mapped(r.Failures, func(f failure) []string {
			return []string{f.Site, f.CDN, f.Family.String(), f.Resolver, f.Reason}
		}),
	}}
	if len(r.Failures) <= shownFailures {
		return []report.Section{short}
	}
	rest := report.Section{Title: "The other sites left out", Table: short.Table, Detail: true}
	short.Table.Rows, rest.Table.Rows = short.Table.Rows[:shownFailures], short.Table.Rows[shownFailures:]
	short.Notes = []string{fmt.Sprintf("--json and --html list %d more.", len(rest.Table.Rows))}
	return []report.Section{short, rest}
}

func (c comparison) cells() []string {
	if c.Verdict == best {
		return []string{"-", "-", "-"}
	}
	return []string{signed(c.Difference), fmt.Sprintf("%.2f", c.D), pValue(c.P)}
}

func (p portion) cells() []string {
	if p.Queries == 0 {
		return []string{"0%", "-"}
	}
	return []string{fmt.Sprintf("%.0f%%", 100*p.Share), report.Millis(p.Median)}
}

func signed(ms float64) string { return strings.Replace(fmt.Sprintf("%+.1f", ms), "-0.0", "+0.0", 1) }

func pValue(p float64) string {
	if p < 0.001 {
		return "<0.001"
	}
	return fmt.Sprintf("%.3f", p)
}
