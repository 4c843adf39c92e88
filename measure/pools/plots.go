package pools

import (
	"slices"

	"github.com/activedns/activedns/internal/report"
)

// figure reads one number from a pool, if the pool has it.
type figure func(pool) (float64, bool)

// plots are the paper's four figures, less any that would be empty.
func (r *Result) plots() []report.Plot {
	line := func(label string, f figure) report.Line { return report.CDF(label, r.sample(f)) }
	plot := func(title, xLabel string, lines ...report.Line) report.Plot {
		return report.Plot{Title: title, XLabel: xLabel, YLabel: "share of pools", Lines: lines}
	}
	return slices.DeleteFunc([]report.Plot{
		plot("Size", "addresses in the pool",
			line("all pools", func(p pool) (float64, bool) { return float64(len(p.Members)), true })),
		plot("Prefix length", "bits in common with the initiator",
			line("IPv4, covering", prefixLength(32, false)), line("IPv4, weighted", prefixLength(32, true)),
			line("IPv6, covering", prefixLength(128, false)), line("IPv6, weighted", prefixLength(128, true))),
		plot("Distance", "kilometres from the initiator",
			line("least", distance(func(d *distances) float64 { return d.Min })),
			line("weighted", distance(func(d *distances) float64 { return d.Weighted })),
			line("most", distance(func(d *distances) float64 { return d.Max }))),
		plot("The initiator's own share", "against its most used partner",
			line("uneven pools", func(p pool) (float64, bool) { return p.OwnShare, p.Class == OffLoading || p.Class == Other })),
	}, func(p report.Plot) bool {
		return !slices.ContainsFunc(p.Lines, func(l report.Line) bool { return len(l.Points) > 0 })
	})
}

func (r *Result) sample(f figure) []float64 {
	var sample []float64
	for _, p := range r.Pools {
		if x, ok := f(p); ok {
			sample = append(sample, x)
		}
	}
	return sample
}

func prefixLength(addressBits int, weighted bool) figure {
	return func(p pool) (float64, bool) {
		switch {
		case p.Prefix == nil || p.Initiator.BitLen() != addressBits:
			return 0, false
		case weighted:
			return p.Prefix.Weighted, true
		}
		return float64(p.Prefix.Covering), true
	}
}

func distance(of func(*distances) float64) figure {
	return func(p pool) (float64, bool) {
		if p.Distance == nil {
			return 0, false
		}
		return of(p.Distance), true
	}
}
