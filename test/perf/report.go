//go:build linux

package main

import (
	"fmt"
	"io"
	"slices"
	"strings"

	"golang.org/x/text/language"
	"golang.org/x/text/message"

	"github.com/activedns/activedns/test/internal/harness"
)

// report gathers Markdown: the targets, and then the details of each part.
type report struct {
	targets, details strings.Builder
	columns          int // of the last row
}

func (r *report) judge(what, target, measured string, met bool) {
	r.targets.WriteString(harness.Target(what, target, measured, met))
}

func (r *report) section(title string) { r.say("### %s", title) }

func (r *report) say(format string, args ...any) {
	fmt.Fprintf(&r.details, "\n"+format+"\n", args...)
	r.columns = 0
}

func (r *report) row(cells ...string) {
	if r.columns == 0 {
		r.details.WriteString("\n")
	}
	r.details.WriteString(harness.Row(cells...))
	r.columns = len(cells)
}

// rule ends the head of a table.
func (r *report) rule() { r.details.WriteString(strings.Repeat("|---", r.columns) + "|\n") }

func (r *report) write(w io.Writer, machine string) {
	fmt.Fprintf(w, "%s Figures are medians, with the least and the greatest in brackets.\n\n", machine)
	fmt.Fprint(w, harness.TargetsHead, r.targets.String(), r.details.String())
}

func figure(value float64, decimals int) string {
	return message.NewPrinter(language.English).Sprintf(fmt.Sprintf("%%.%df", decimals), value)
}

func count(n int) string { return figure(float64(n), 0) }

func percent(share float64) string { return figure(100*share, 0) + "%" }

// series is one figure over the rounds. It is never empty.
type series []float64

func (s series) median() float64 {
	sorted := slices.Sorted(slices.Values(s))
	return (sorted[len(s)/2] + sorted[(len(s)-1)/2]) / 2
}

func (s series) spread(decimals int) string {
	if len(s) == 1 {
		return figure(s[0], decimals)
	}
	return fmt.Sprintf("%s (%s–%s)", figure(s.median(), decimals), figure(slices.Min(s), decimals), figure(slices.Max(s), decimals))
}

// over divides by another series, round by round.
func (s series) over(other series) (ratios series) {
	for i := range min(len(s), len(other)) {
		ratios = append(ratios, s[i]/other[i])
	}
	return ratios
}
