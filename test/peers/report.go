//go:build linux

package main

import (
	"fmt"
	"strings"

	"github.com/activedns/activedns/internal/bench"
	"github.com/activedns/activedns/internal/report"
	"github.com/activedns/activedns/internal/stats"
	"github.com/activedns/activedns/test/internal/harness"
)

// maxExcess is how far above the best known addresses our mean may be.
const maxExcess = 0.05

func markdown(contests []*contest) string {
	text := harness.Machine() + " The network is simulated. Times are in milliseconds.\n"
	for _, c := range contests {
		text += fmt.Sprintf("\n### %s\n\nAfter the warm-up, on the %d names of %d that all answered:\n\n%s",
			c.title, c.settled.Names.Compared, c.settled.Names.Asked, c.quartiles())
		text += "\nMeans at other times, and broken answers during the warm-up:\n\n" + c.otherTimes()
		text += "\n" + harness.TargetsHead + c.targets()
	}
	return text
}

func head(cells ...string) string {
	return harness.Row(cells...) + "|---" + strings.Repeat("|--:", len(cells)-1) + "|\n"
}

func (c *contest) quartiles() string {
	text := head("Resolver", "RTT 25%", "50%", "75%", "mean", "Query 25%", "50%", "75%", "mean", "Total 25%", "50%", "75%", "mean", "Broken")
	for i, one := range c.contenders {
		row, f := []string{one.title}, c.settled.Resolvers[i]
		for _, m := range []bench.Metric{f.ServiceRTT, f.QueryTime, f.Total} {
			row = append(row, report.Millis(m.P25), report.Millis(m.P50), report.Millis(m.P75), report.Millis(m.Avg))
		}
		text += harness.Row(append(row, c.settled.broken(c.truth, one.id).String())...)
	}
	return text
}

func (c *contest) otherTimes() string {
	text := head("Resolver", "From empty: RTT", "query", "total", "Asked again: RTT", "query", "total", "Broken in the warm-up")
	for i, one := range c.contenders {
		row := []string{one.title}
		for _, f := range []bench.Figures{c.empty.Resolvers[i].Figures, c.settled.Resolvers[i].Warm} {
			row = append(row, report.Millis(f.ServiceRTT.Avg), report.Millis(f.QueryTime.Avg), report.Millis(f.Total.Avg))
		}
		text += harness.Row(append(row, c.warmUps[one.id].String())...)
	}
	return text
}

func (c *contest) targets() string {
	near := func(what string, got, best float64, names int) string {
		return harness.Target(fmt.Sprintf(what, names), "within 5% of the best known",
			fmt.Sprintf("%.1f against %.1f (%+.1f%%)", got, best, 100*(got/best-1)), names > 0 && got <= best*(1+maxExcess))
	}
	got, best, names := c.settled.against(c.truth, false)
	text := near("Mean service RTT, the %d names that are no pools", got, best, names)
	got, best, names = c.settled.against(c.truth, true)
	text += near("The same, all %d names", got, best, names)

	for i, one := range c.contenders {
		theirs := c.settled.Resolvers[i]
		if one.id == smartDNS {
			our, their := c.settled.totals(c.truth, one.id)
			text += harness.Target(fmt.Sprintf("Mean total, the %d names that are no pools and work with %s", len(our), one.title), "no higher than its",
				fmt.Sprintf("%.2f against %.2f", stats.Mean(our), stats.Mean(their)), len(our) > 0 && stats.Mean(our) <= stats.Mean(their))
		}
		if one.peer {
			text += harness.Target("Mean total of "+one.title+" less ours", "above zero", difference(theirs.Total), theirs.Total.DiffCI[0] > 0)
		}
		if one.id == unbound && c.wellMapped {
			text += harness.Target("The same, asked again", "not below zero", difference(theirs.Warm.Total), theirs.Warm.Total.DiffCI[1] >= 0)
			worse := c.settled.worse(c.truth, unbound)
			text += harness.Target("Names sent further than by Unbound", "none", fmt.Sprint(worse), worse == 0)
		}
	}

	all := *c.warmUps[ours]
	for _, m := range []*measurement{c.empty, c.settled} {
		t := m.broken(c.truth, ours)
		all.answers, all.broken = all.answers+t.answers, all.broken+t.broken
	}
	return text + harness.Target("Broken answers, the whole run", "none", all.String(), all.answers > 0 && all.broken == 0)
}

func difference(m bench.Metric) string {
	return fmt.Sprintf("%+.2f (%+.2f to %+.2f)", m.Diff, m.DiffCI[0], m.DiffCI[1])
}
