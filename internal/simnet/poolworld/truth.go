package poolworld

import (
	"slices"

	"github.com/activedns/activedns/measure/pools"
)

// Score compares a result with the world as it was built.
type Score struct {
	// Pools counts every pool behind a resolver that works. One that was missed
	// or left unclassified is not Right.
	Pools int `json:"pools"`
	Right int `json:"right"`
	// Invented counts the pools that were reported and do not exist.
	Invented int `json:"invented"`
	// VantagesRight tells that resolvers were grouped just as they share sites.
	VantagesRight bool `json:"vantages_right"`
}

// Judge scores a result of Measure.
func (w *World) Judge(result *pools.Result) Score {
	var score Score
	var sites []*site
	var vantages [][]string
	for _, f := range w.fronts {
		if f.drops == 1 {
			continue
		}
		if i := slices.Index(sites, f.site); i >= 0 {
			vantages[i] = append(vantages[i], f.Label)
			continue
		}
		sites, vantages = append(sites, f.site), append(vantages, []string{f.Label})
		for _, h := range f.site.entry.hosts {
			if h.class != "" {
				score.Pools++
			}
		}
	}
	score.VantagesRight = slices.EqualFunc(vantages, result.Vantages, slices.Equal)
	for _, p := range result.Pools {
		if h := w.hosts[p.Initiator]; h == nil || h.class == "" {
			score.Invented++
		} else if h.class == p.Class {
			score.Right++
		}
	}
	return score
}
