// Package stats summarises the samples of a measurement.
package stats

import (
	"math"
	"slices"
	"time"

	"gonum.org/v1/gonum/stat"
)

// Summary describes a sample by its quartiles and its mean.
type Summary struct {
	P25 float64 `json:"p25"`
	P50 float64 `json:"p50"`
	P75 float64 `json:"p75"`
	Avg float64 `json:"avg"`
}

// Summarise returns zeros for an empty sample, as JSON has no NaN. So do the
// other functions here.
func Summarise(sample []float64) Summary {
	sorted := slices.Sorted(slices.Values(sample))
	return Summary{Round(Quantile(sorted, 0.25)), Round(Quantile(sorted, 0.5)), Round(Quantile(sorted, 0.75)), Round(Mean(sorted))}
}

// Quantile interpolates between the two nearest values of a sorted sample, as
// R, NumPy and spreadsheets do by default. Gonum has no such estimator.
func Quantile(sorted []float64, p float64) float64 {
	if len(sorted) == 0 {
		return 0
	}
	whole, part := math.Modf(p * float64(len(sorted)-1))
	below, above := sorted[int(whole)], sorted[min(int(whole)+1, len(sorted)-1)]
	return below + part*(above-below)
}

// Median leaves the sample in its order.
func Median(sample []float64) float64 { return Quantile(slices.Sorted(slices.Values(sample)), 0.5) }

// Mean is the arithmetic mean.
func Mean(sample []float64) float64 {
	if len(sample) == 0 {
		return 0
	}
	return stat.Mean(sample, nil)
}

// Share returns part as a fraction of whole.
func Share(part, whole int) float64 { return float64(part) / float64(max(whole, 1)) }

// Millis returns d in milliseconds, to the microsecond.
func Millis(d time.Duration) float64 { return float64(d.Microseconds()) / 1000 }

// Round keeps three decimals, which is all that a report needs.
func Round(x float64) float64 { return math.Round(x*1000) / 1000 }
