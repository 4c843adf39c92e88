package cdn

import (
	"cmp"
	"math"
	"slices"

	"gonum.org/v1/gonum/stat"

	"github.com/activedns/activedns/internal/stats"
)

const (
	// level is the chance of a false difference that a comparison may have.
	level = 0.05
	// A difference matters from the margins by which the server itself steers.
	// Steady paths make a test significant for a tenth of a millisecond.
	marginMillis, marginShare = 2, 0.1
)

// verdict is how a sample stands to the one that it is compared with.
type verdict string

const (
	best   verdict = "best" // it is that sample
	alike  verdict = "alike"
	worse  verdict = "worse"
	better verdict = "better"
	// unclear is a gap that the test does not bear out, or samples too small for any to be.
	unclear verdict = "unclear"
)

// comparison is a two-sample Kolmogorov-Smirnov test, and what follows from it.
type comparison struct {
	Difference float64 `json:"difference_ms"` // between the medians
	D          float64 `json:"ks_d"`
	P          float64 `json:"ks_p"`
	Verdict    verdict `json:"verdict"`
}

// compare takes two samples of times that are not empty. alpha is the level of the test.
func compare(sample, reference []float64, alpha float64) comparison {
	d, p := kolmogorovSmirnov(sample, reference)
	c := comparison{stats.Round(stats.Median(sample) - stats.Median(reference)), stats.Round(d), p, alike}
	switch median := side(sample, reference, 0.5); {
	case p < alpha:
		// The quartiles tell where only a minority of the sites differ.
		c.Verdict = cmp.Or(median, side(sample, reference, 0.75), side(sample, reference, 0.25), alike)
	case median != "" || leastP(len(sample), len(reference)) >= alpha:
		c.Verdict = unclear
	}
	return c
}

// side compares one quantile of two samples, and returns "" if they are close.
func side(sample, reference []float64, p float64) verdict {
	switch ours, theirs := quantile(sample, p), quantile(reference, p); {
	case clearlyAbove(ours, theirs):
		return worse
	case clearlyAbove(theirs, ours):
		return better
	}
	return ""
}

func quantile(sample []float64, p float64) float64 {
	return stats.Quantile(slices.Sorted(slices.Values(sample)), p)
}

func clearlyAbove(high, low float64) bool { return high-low >= max(marginMillis, marginShare*low) }

// leastP is the p-value of two samples that do not overlap: 2 / C(n+m, n).
func leastP(n, m int) float64 {
	p := 2.0
	for i := 1; i <= n; i++ {
		p *= float64(i) / float64(m+i)
	}
	return p
}

// kolmogorovSmirnov returns the two-sided statistic and its exact p-value, which
// Gonum lacks: the usual limit is far off for the few sites of one CDN.
//
// Each way to deal the pooled values to the samples is a path through an n by m
// grid, and p is the chance that a random path strays as far from the diagonal
// as ours. Between tied values a path is not looked at.
func kolmogorovSmirnov(x, y []float64) (d, p float64) {
	x, y = slices.Sorted(slices.Values(x)), slices.Sorted(slices.Values(y))
	d = stat.KolmogorovSmirnov(x, nil, y, nil)
	n, m, pooled := len(x), len(y), slices.Sorted(slices.Values(slices.Concat(x, y)))
	limit := int(math.Round(d * float64(n*m)))
	if limit == 0 {
		return 0, 1
	}
	// chance[i] is that of a path that has not strayed, and has taken i values for x.
	chance := make([]float64, n+1)
	chance[0] = 1
	for k := 1; k <= n+m; k++ {
		left := float64(n + m - k + 1)
		for i := min(k, n); i >= 0; i-- {
			j := k - i
			chance[i] *= float64(max(m-j+1, 0)) / left
			if i > 0 {
				chance[i] += chance[i-1] * float64(n-i+1) / left
			}
			if far := max(i*m-j*n, j*n-i*m) >= limit; far && (k == n+m || pooled[k-1] != pooled[k]) {
				p, chance[i] = p+chance[i], 0
			}
		}
	}
	return d, min(p, 1)
}
