package bench

import (
	"math/rand/v2"
	"slices"

	"github.com/activedns/activedns/internal/stats"
)

const resamples = 1000

// Interval is the lower and the upper end of a confidence interval.
type Interval [2]float64

// bootstrap returns the 95% interval of a sample's mean, by the percentile
// method. The same sample always gives the same interval.
func bootstrap(sample []float64) Interval {
	dice, means := rand.New(rand.NewPCG(1, 1)), make([]float64, resamples)
	for i := range means {
		for range sample {
			means[i] += sample[dice.IntN(len(sample))]
		}
		means[i] /= float64(max(len(sample), 1))
	}
	slices.Sort(means)
	return Interval{stats.Round(stats.Quantile(means, 0.025)), stats.Round(stats.Quantile(means, 0.975))}
}
